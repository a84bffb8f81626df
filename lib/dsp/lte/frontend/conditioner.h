// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/band.h"
#include "dsp/lte/frontend/sample_sums.h"
#include "dsp/samples/resampler.h"

#include <functional>

namespace gr::nbiot::lte::frontend {

constexpr int margin_slots = 2;

//! `band::slots_a_block` at the working rate, with no DC and a moderate amplitude, and a margin on
//! either side.
struct input_block {
    std::vector<signal> antennas;
    std::vector<signal> mirrors; //!< their conjugates hold each antenna's IQ image
    int64_t time;                //!< of the margin's first sample, at 480 ksps
    int first, end;              //!< the samples between the margins
    float gain;                  //!< what the samples were multiplied by
};

//! Resamples if LTE's FFT does not fit the rate, and gives the same blocks however its input is
//! cut.
class conditioner
{
public:
    using sink = std::function<void(const input_block&)>;

    conditioner(const band& band, sink take);

    //! There are `count` samples for each antenna, in rows that lie `stride` apart.
    void feed(const sample* samples, std::ptrdiff_t count, std::ptrdiff_t stride);
    //! Gives the rest. The next sample that is fed has this time.
    void flush(int64_t next_time);

private:
    struct lane {
        std::optional<samples::resampler> resampler;
        std::vector<sample> resampled, held, cleaned, centred;
        std::vector<sample_sums> sums; //!< of each slot held
    };

    void append(std::vector<signal> added);
    void emit(int slots, int count);

    const int d_antennas, d_slot, d_block_slots, d_held_slots;
    const sink d_take;
    //! The antennas; then, if the resampler shifts them, the bands that mirror them about 0 Hz.
    std::vector<lane> d_lanes;
    int d_filled;
    int64_t d_time = 0;
    float d_gain = 1;
};

//! From `rate` to `output_rate`, with frequencies in Hz.
samples::resampler
make_resampler(double rate, double output_rate, double passband, double stopband, double shift);

} // namespace gr::nbiot::lte::frontend
