// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/chirp_profile.h"

#include "dsp/zp/dft.h"
#include "dsp/zp_link/levels.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::zp {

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
        scale_to_unit_peak(time.data(), window);
        transform.forward(time.data(), frequency.data());
        volk_32fc_magnitude_squared_32f(gains.data(), frequency.data(), window);
        to_clipping_gains(gains);
        apply_gains(gains, frequency);
        volk_32fc_x2_multiply_conjugate_32fc(
            frequency.data(), frequency.data(), sent.data(), window);
        transform.inverse(frequency.data(), time.data());
        volk_32fc_magnitude_squared_32f(profile + first, time.data(), std::min(hop, held));
    }
}

} // namespace gr::nbiot::zp
