// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <memory>
#include <vector>

//! The search for DMRS at every timing and frequency: a matched filter, then an FFT across slots.
namespace gr::nbiot::lte {

//! A waveform's correlation with a carrier at evenly spaced timings in each slot.
class correlations
{
public:
    //! The timings fill a slot, and overlap the next to make a multiple of 8.
    correlations(int slots, int slot_size, int step);

    int timings() const { return d_timings; }

    //! Real parts, then imaginary parts.
    const float* operator[](int slot) const { return &d_values[std::size_t(slot) * 2 * d_timings]; }

    //! Fill in a slot, whose first timing is at this sample.
    void match(
        int slot, const signal& samples, std::ptrdiff_t first, const sample* waveform, int length);

private:
    int d_step, d_timings;
    std::unique_ptr<float[]> d_values; //!< most slots are never touched
    std::vector<float> d_phases;
    std::vector<sample> d_scratch;
};

struct pilot_peak {
    float power; //!< |Σ weight × correlation × exp(−j2π·turn·slot)|², or its share of the most
    int timing;
    float turn; //!< a slot, 0 to 1
};

//! Adds up a run of slots coherently, and finds the best timing and frequency.
class coherent_sum
{
public:
    //! The number of weights is a power of two, and each has modulus 1. With `as_share`, each
    //! timing's power is divided by the most that its correlations could add up to.
    coherent_sum(const std::vector<sample>& weights, bool as_share);

    pilot_peak peak(const correlations& matched, int first_slot);

private:
    int d_slots;
    bool d_as_share;
    std::vector<sample> d_weights, d_twiddles;
    std::vector<float> d_work;
};

} // namespace gr::nbiot::lte
