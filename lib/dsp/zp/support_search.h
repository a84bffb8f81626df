// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

//! What the canceller leaves of one frame.
struct whitened_frame {
    const cf* whitened;  //!< z = R⁻¹·Y, as [symbols][bins]
    const cd* precision; //!< R⁻¹[k, k + d] at [d][k], for d below max_tones
    int symbols;
    int bins;
};

struct candidate {
    support run;
    double tone_power;
    double log_likelihood_ratio;
};

/*!
 * The run S of one of these sizes, and the tone power α, that maximise
 *
 *     Σ z_Sᴴ·(G + I/α)⁻¹·z_S - B·log det(I + α·G),    G = R⁻¹ on S.
 *
 * A run of K tones is handicapped by a small multiple of log K.
 *
 * `score` receives each bin's energy over what LTE and noise alone would give. The ratio is
 * evaluated round the strongest runs of that score, and then round the leader until it holds.
 */
candidate
most_likely_support(const whitened_frame& frame, const std::vector<int>& sizes, float* score);

} // namespace gr::nbiot::zp
