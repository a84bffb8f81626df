// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/lte_detector.h"

#include <algorithm>

namespace gr::nbiot::zp {

lte_detector::lte_detector(geometry shape, const std::vector<cd>& taps, double noise_power)
    : channel(shape, taps),
      whitener(shape, channel.response(), noise_power),
      variances(shape.subcarriers),
      d_whitened(shape.size())
{
    for (int k = 0; k < shape.subcarriers; ++k) {
        variances[k] = noise_power / (channel.gram(k, k).real() + noise_power);
    }
}

void lte_detector::estimate(const cf* spectrum, cf* symbols)
{
    whitener.whiten(spectrum, d_whitened.data());
    channel.match(d_whitened.data(), symbols);
}

void soft_decide(const cf* estimates, const float* variances, int count, cf* symbols)
{
    constexpr float root_two = 1.41421356f;
    // A Padé form of tanh, within 2e-4, that vectorises and reaches exactly 1.
    const auto level = [](float field) {
        constexpr float limit = 4.97f;
        const float x = (std::abs(field + limit) - std::abs(field - limit)) / 2, s = x * x;
        return x * (135135 + s * (17325 + s * (378 + s))) /
               (root_two * (135135 + s * (62370 + s * (3150 + s * 28))));
    };
    const float* in = reinterpret_cast<const float*>(estimates);
    float* out = reinterpret_cast<float*>(symbols);
    for (int k = 0; k < count; ++k) {
        // The offset keeps the field small enough for the clamp above to round well.
        const float scale = root_two / (variances[k] + 1e-4f);
        const float real = level(in[2 * k] * scale), imaginary = level(in[2 * k + 1] * scale);
        out[2 * k] = real;
        out[2 * k + 1] = imaginary;
    }
}

} // namespace gr::nbiot::zp
