// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <array>

namespace gr::nbiot::lte {

//! The waveforms of adjacent tones, 1/32 cycle a sample apart. Each starts with phase 0.
class tone_bank
{
public:
    static constexpr int longest = 136;

    //! For up to 12 tones, and waveforms of 32 to `longest` samples.
    tone_bank(double lowest_frequency, int tones, int length);

    //! Each tone's correlation with 32 samples, times a factor of its own and a common one.
    void analyse(const sample* samples,
                 const sample* factors,
                 std::complex<double> common,
                 sample* sums) const;

    //! The lowest tone over so many samples, times a scale. The first and the last have weights.
    struct matched_filter {
        int length; //!< padded with zeros to a multiple of 4
        std::array<sample, longest> taps;

        //! Correlations with `count` runs of samples that lie `apart`, to values `stride` apart.
        void
        operator()(const sample* samples, int apart, int count, sample* sums, int stride) const;
    };
    matched_filter lowest(int count, float head, float tail, float scale) const;

    //! So many samples of the tones' sum, with these values.
    void synthesise(const sample* values, int count, sample* samples) const;

private:
    int d_tones;
    std::array<sample, longest> d_lowest;
};

//! Multiplies the values by first, first·step, first·step², and so on.
inline void turn_in_steps(sample* values, int count, sample first, sample step)
{
    for (int index = 0; index < count; ++index, first *= step) {
        values[index] *= first;
    }
}

} // namespace gr::nbiot::lte
