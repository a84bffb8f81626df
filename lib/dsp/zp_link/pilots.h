// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

//! Known symbols on a run of bins, and what was received there.
struct pilot_grid {
    int tones;
    std::vector<int> times;   //!< each pilot symbol's place in the frame, rising
    const cf* sent;           //!< p, [times][tones]
    std::vector<cd> whitened; //!< z = R⁻¹·Y, [times][tones]
    std::vector<cd> gram;     //!< G, R⁻¹ on the run, row by row
};

//! A tone's gain in symbol b is gains[tone]·exp(j·ω·b).
struct pilot_fit {
    std::vector<cd> gains;
    double cfo_rad_per_symbol; //!< ω
    double llr;                //!< The log-likelihood ratio of these pilots against none.
    double explained_share;    //!< How much of the signal they explain: near 1 if they were sent.
};

/*!
 * NB-IoT's channel g and residual frequency, from pilots that lie under LTE's data.
 *
 *     u = Σ_b exp(−j·ω·b)·conj(p_b)∘z_b = A·g + noise,    A = Σ_b diag(p_b)ᴴ·G·diag(p_b).
 *
 * A prior covariance C gives ĝ = (I + C·A)⁻¹·C·u and the LLR uᴴĝ − log det(I + C·A). Of a
 * few delay spreads, the one with the highest LLR is taken.
 */
pilot_fit fit_pilots(const pilot_grid& pilots);

} // namespace gr::nbiot::zp
