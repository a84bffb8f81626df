// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/interpolate.h"

#include "dsp/zp/dft.h"
#include "dsp/zp_link/cfo.h"

#include <volk/volk.h>

#include <algorithm>
#include <cstring>

namespace gr::nbiot::zp {

void interpolate(
    const cf* signal, long length, const std::vector<double>& starts, int size, cf* symbols)
{
    int window = 2;
    while (2 * window < 5 * size) {
        window *= 2;
    }
    const int margin = (window - size) / 2, half = window / 2;
    dft transform(window);
    buffer time(window), frequency(window), ramp(window);
    for (const double start : starts) {
        const long nearest = std::lround(start), first = nearest - margin;
        const long low = std::max(first, 0L), high = std::min(first + window, length);
        if (high - low < window) {
            std::fill(time.begin(), time.end(), 0);
        }
        if (low < high) {
            std::memcpy(&time[low - first], signal + low, (high - low) * sizeof(cf));
        }
        transform.forward(time.data(), frequency.data());
        const double step = two_pi * (start - nearest) / window;
        oscillate(0, step, half, ramp.data(), 1.0 / window);
        oscillate(-step * half, step, half, ramp.data() + half, 1.0 / window);
        volk_32fc_x2_multiply_32fc(frequency.data(), frequency.data(), ramp.data(), window);
        transform.inverse(frequency.data(), time.data());
        std::memcpy(symbols, &time[margin], size * sizeof(cf));
        symbols += size;
    }
}

} // namespace gr::nbiot::zp
