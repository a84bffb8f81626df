// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <Eigen/Core>

#include <algorithm>

namespace gr::nbiot::zp {

//! Makes the samples safe to square in single precision. Returns what they were divided by.
inline float scale_to_unit_peak(cf* samples, int count)
{
    auto parts = Eigen::ArrayXf::Map(reinterpret_cast<float*>(samples), 2 * count);
    const float scale = std::max(parts.abs().maxCoeff(), 1e-35f);
    parts *= 1 / scale;
    return scale;
}

/*!
 * Replaces the powers of 128 or more bins by gains that take whatever is narrow and strong down to
 * the level of the rest, and leave the powers a sum of 1.
 */
inline void to_clipping_gains(Eigen::ArrayXf& power)
{
    constexpr int probes = 127;
    constexpr float times_the_median = 4;
    Eigen::Array<float, probes, 1> some = power(Eigen::seqN(0, probes, power.size() / probes));
    std::nth_element(some.begin(), some.begin() + probes / 2, some.end());
    const float level = times_the_median * some[probes / 2] + 1e-12f;
    const float total = power.min(level).sum() + level;
    power = (level / total / power.max(level)).sqrt();
}

//! Not VOLK: its complex-by-real product leaves the thread flushing subnormals to zero.
inline void apply_gains(const Eigen::ArrayXf& gains, buffer& bins)
{
    for (Eigen::Index k = 0; k < gains.size(); ++k) {
        bins[k] *= gains[k];
    }
}

} // namespace gr::nbiot::zp
