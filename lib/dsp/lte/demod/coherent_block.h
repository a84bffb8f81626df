// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/allocation.h"
#include "dsp/lte/demod/channel.h"

namespace gr::nbiot::lte {

//! Values for each symbol and tone, (7 · slots, tones), without a single tone's rotation.
using grid = std::vector<sample>;

//! A run of a burst's slots over which timing, frequency and spatial signature hold still. It holds
//! the antennas' combination for that signature, scaled so that its noise is steady: where the
//! noise was strong, the burst seems to fade.
class coherent_block
{
public:
    //! `from` describes the run's first slot, which is `first_slot` of the burst. If it has no
    //! signature, the pilots give one.
    coherent_block(const residual& carrier, const sync& from, int first_slot, int slots);

    //! May be changed, but for its shape and signature; the timing by up to a symbol.
    sync estimate;

    int slots() const { return d_slots; }
    //! Look only at the first of the slots from now on.
    void shorten(int slots) { d_slots = std::min(slots, d_slots); }
    const sample* pilots(int slot) const;
    //! The symbols that may be silent for SRS.
    std::vector<int> srs_places() const;

    //! By an ordinary receiver's FFT.
    grid tones() const;
    ls_estimates pilot_estimates() const;
    ls_estimates pilot_estimates(const grid& tones) const;
    //! Those estimates without the scaling, so that only the channel changes them.
    ls_estimates unscaled_estimates() const;

    //! Moves the frequency and several tones' timing to fit the estimates, by at most so many
    //! cycles a slot and so many pre-DFT symbols.
    void refine_sync(const ls_estimates& measured, double cycles, double symbols);
    //! Moves a single tone's timing to the likeliest of so many steps of 1/16 symbol either way.
    void refine_timing(int steps);
    //! Takes the spatial signature from the pilots, and combines the antennas anew.
    void steer(const residual& carrier);

    //! In nats, how well pilots and constellation explain the symbols. Symbols are taken to be in
    //! noise of at least this power.
    float likelihood(float noise) const;

    //! For each slot, the LLR of the burst being there. No slot counts for much. The burst is
    //! taken to be in slot `anchor`.
    std::vector<float> slot_llrs(int anchor) const;

    //! Whether LTE was cancelled anywhere here.
    bool cancelled() const { return !d_windows.empty(); }

    //! Where the noise varies much, multiplies each sample by its relative precision instead, as
    //! the equaliser and `remodulate` need. Returns whether it did; only they may follow.
    bool weigh();

    //! The mean gain in power that the scaling gives a burst.
    float visibility() const;

    //! Each pre-DFT symbol as the channel left it, and that estimate's variance. See `equalise`.
    void symbols_from_empty_bins(const grid& mean,
                                 const std::vector<float>& prior_variance,
                                 float signal,
                                 float noise,
                                 grid& points,
                                 std::vector<float>& variance) const;

    //! These symbols as the antennas received them. `estimate` then holds what they show, and the
    //! block is spent. `silent` is given the SRS places in which the symbols were not there.
    waveform remodulate(const grid& sent, std::vector<int>* silent = nullptr);

private:
    //! The mean of these values over each slot. Its first and last windows may be another
    //! subframe's.
    std::vector<float> by_slot(const Eigen::ArrayXf& values, int trim = wide_fft_size) const;
    std::vector<float> at_pilots(const Eigen::ArrayXf& values) const;
    void combine(const residual& carrier);
    symbol_layout layout() const;
    signal held() const { return { d_samples.data(), std::ptrdiff_t(d_samples.size()) }; }
    grid tones_of(const signal& samples) const;
    void rotate(grid& values, double sign) const;
    std::vector<sample> synthesise(const grid& sent, const channel_estimate& through) const;
    //! Data-aided, with the weights taken out.
    ls_estimates estimates_of(const grid& seen, const grid& sent) const;
    double timing_error(const grid& seen, const grid& sent, const channel_estimate& through) const;
    //! From the tones before and after a replica is subtracted.
    std::vector<int> missing_symbols(const grid& seen, const grid& left) const;

    int d_first_slot, d_slots;
    span d_range;
    Eigen::ArrayXcf d_samples;
    Eigen::ArrayXf d_precisions; //!< of each sample, aᴴR⁻¹a; empty if all are 1
    Eigen::ArrayXf d_visibility; //!< of each sample
    Eigen::ArrayXf d_weights;    //!< empty unless `weigh` has set them
    float d_gain = 1;            //!< of the burst in the held samples, for a signature of norm 1
    float d_noise_unit;
    std::vector<window> d_windows;
    std::vector<span> d_filtered;
};

//! The unitary DFT of one SC-FDMA symbol in place (TS 36.211, 5.3.3), or its inverse.
void transform_precode(sample* values, int tones);
void transform_deprecode(sample* values, int tones);

} // namespace gr::nbiot::lte
