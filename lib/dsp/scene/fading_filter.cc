// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/scene/fading_filter.h"

#include <algorithm>

namespace gr::nbiot::scene {

void fading_filter(const tap_track& track,
                   size_t start,
                   const std::complex<float>* in,
                   std::complex<float>* out,
                   size_t count)
{
    std::fill_n(out, count, 0);
    for (size_t done = 0; done < count;) {
        const int into = static_cast<int>((start + done) % track.spacing);
        const int run = static_cast<int>(std::min(count - done, track.spacing - into));
        const std::complex<float>* before =
            track.taps + (start + done) / track.spacing * track.length;
        for (size_t lag = 0; lag < track.length; lag++) {
            const std::complex<float> tap = before[lag];
            const std::complex<float> slope =
                (before[track.length + lag] - tap) / static_cast<float>(track.spacing);
            if (tap == 0.0f && slope == 0.0f) {
                continue;
            }
            const std::complex<float>* delayed = in + done + track.length - 1 - lag;
            for (int n = 0; n < run; n++) {
                out[done + n] += (tap + slope * static_cast<float>(into + n)) * delayed[n];
            }
        }
        done += run;
    }
}

} // namespace gr::nbiot::scene
