// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/canceller.h"
#include "dsp/zp/lte_channel.h"

namespace gr::nbiot::zp {

//! LTE's linear MMSE receiver, x̂ = Aᴴ·R⁻¹·Y.
struct lte_detector {
    lte_detector(geometry shape, const std::vector<cd>& taps, double noise_power);

    void estimate(const cf* spectrum, cf* symbols);

    lte_channel channel;
    canceller whitener;
    //! Each estimate's mean squared error, by the matched-filter bound.
    std::vector<float> variances;

private:
    buffer d_whitened;
};

//! The posterior means of QPSK symbols, from MMSE estimates and their variances. May work in place.
void soft_decide(const cf* estimates, const float* variances, int count, cf* symbols);

} // namespace gr::nbiot::zp
