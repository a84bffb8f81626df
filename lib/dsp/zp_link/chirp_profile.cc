// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/chirp_profile.h"

#include "dsp/zp/dft.h"

#include <Eigen/Core>
#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

// In units of the median bin's power.
constexpr float clipping_level = 4;

void scale_to_unit_peak(buffer& samples)
{
    auto parts = Eigen::ArrayXf::Map(reinterpret_cast<float*>(samples.data()), 2 * samples.size());
    parts *= 1 / std::max(parts.abs().maxCoeff(), 1e-35f);
}

//! Gains that clip bins of these powers, and leave them a sum of 1.
void clipping_gains(Eigen::ArrayXf& power)
{
    Eigen::ArrayXf some = power(Eigen::seqN(0, power.size() / 31, 31));
    std::nth_element(some.begin(), some.begin() + some.size() / 2, some.end());
    const float level = clipping_level * some[some.size() / 2] + 1e-12f;
    const float total = power.min(level).sum() + level;
    power = (level / total / power.max(level)).sqrt();
}

} // namespace

void chirp_profile(const cf* signal, long length, const cf* chirp, int chirp_length, float* profile)
{
    int window = 1024;
    while (window < 5 * chirp_length) {
        window *= 2;
    }
    dft transform(window);
    buffer time(window), frequency(window), sent(window);
    Eigen::ArrayXf gains(window);
    for (int n = 0; n < chirp_length; ++n) {
        time[n] = chirp[n] / std::sqrt(float(chirp_length));
    }
    transform.forward(time.data(), sent.data());

    const long hop = window - chirp_length;
    for (long first = 0; first < length; first += hop) {
        const long held = std::min<long>(window, length - first);
        std::fill(std::copy_n(signal + first, held, time.begin()), time.end(), 0);
        scale_to_unit_peak(time);
        transform.forward(time.data(), frequency.data());
        volk_32fc_magnitude_squared_32f(gains.data(), frequency.data(), window);
        clipping_gains(gains);
        volk_32fc_32f_multiply_32fc(frequency.data(), frequency.data(), gains.data(), window);
        volk_32fc_x2_multiply_conjugate_32fc(
            frequency.data(), frequency.data(), sent.data(), window);
        transform.inverse(frequency.data(), time.data());
        volk_32fc_magnitude_squared_32f(profile + first, time.data(), std::min(hop, held));
    }
}

} // namespace gr::nbiot::zp
