// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"
#include "dsp/lte/tone_bank.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::lte {

//! Between a window's 12 empty bins and its 32 samples, which start at the next whole time.
class window_bins
{
public:
    void analyse(const window& at, const sample* samples, sample* bins)
    {
        std::array<sample, max_tones> factors;
        factors.fill(1);
        turn(at, -1, factors.data());
        tones_for(at).analyse(samples, factors.data(), 1.0 / wide_fft_size, bins);
    }

    void synthesise(const window& at, const sample* bins, sample* samples)
    {
        std::array<sample, max_tones> turned;
        std::copy_n(bins, max_tones, turned.begin());
        turn(at, 1, turned.data());
        tones_for(at).synthesise(turned.data(), wide_fft_size, samples);
    }

private:
    static void turn(const window& at, int sign, sample* bins)
    {
        const double late = sign * (std::ceil(at.start) - at.start);
        turn_in_steps(bins,
                      max_tones,
                      sample(phasor(at.first_bin * late)),
                      sample(phasor(late / wide_fft_size)));
    }

    const tone_bank& tones_for(const window& at)
    {
        if (at.first_bin != d_first_bin) {
            d_first_bin = at.first_bin;
            d_tones = { d_first_bin, max_tones, wide_fft_size };
        }
        return d_tones;
    }

    double d_first_bin = 0;
    tone_bank d_tones{ 0, max_tones, wide_fft_size };
};

} // namespace gr::nbiot::lte
