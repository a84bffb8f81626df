// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <hwy/aligned_allocator.h>

#include <vector>

//! The search for DMRS at every timing and frequency: a matched filter, then an FFT across slots.
namespace gr::nbiot::lte {

//! Timings are worked on side by side, at most so many at once.
constexpr int most_lanes = 16;

//! A waveform's correlation with a carrier at evenly spaced timings in each slot, on each
//! whitened branch.
class correlations
{
public:
    //! The latest `slots` are kept. That and the step are powers of two, and `length` the
    //! waveform's. The timings cover `reach` samples, and more to make a multiple of 8.
    correlations(int branches, int slots, int reach, int step, int length);

    int branches() const { return d_branches; }
    int timings() const { return d_timings; }
    int stride() const { return d_stride; }

    //! Real parts, and from `stride()` on imaginary parts.
    const float* at(int branch, int slot) const
    {
        return &d_values[(std::size_t(slot & (d_slots - 1)) * d_branches + branch) * 2 * d_stride];
    }

    //! From a slot's first timing on: the samples that count, and all that are read.
    int samples_needed() const { return (d_timings - 1) * d_step + d_length; }
    int samples_read() const { return d_step * d_width; }

    //! Room for `samples_read()` samples, which `match` overwrites.
    sample* scratch() { return reinterpret_cast<sample*>(d_work.get()) + samples_read(); }

    void match(int branch, int slot, const sample* samples, const sample* waveform);

private:
    int d_branches, d_slots, d_step, d_length, d_timings, d_stride, d_width;
    hwy::AlignedFreeUniquePtr<float[]> d_values;
    hwy::AlignedFreeUniquePtr<float[]> d_work;
};

struct pilot_peak {
    //! Σ over the branches of |Σ weight × correlation × exp(−j2π·cycles·slot)|², or its share of
    //! the most.
    float power;
    int timing;
    float cycles_per_slot; //!< 0 to 1
};

//! Adds up a run of slots coherently, and finds the best timing and frequency.
class coherent_sum
{
public:
    //! The number of weights is a power of two, and each has modulus 1. With `as_share`, each
    //! timing's power is divided by the most that its correlations could add up to.
    coherent_sum(const std::vector<sample>& weights, int branches, bool as_share);

    int slots() const { return d_slots; }
    pilot_peak peak(const correlations& matched, int first_slot);

private:
    int d_slots;
    bool d_as_share;
    std::vector<sample> d_weights, d_twiddles;
    hwy::AlignedFreeUniquePtr<float[]> d_work;
};

} // namespace gr::nbiot::lte
