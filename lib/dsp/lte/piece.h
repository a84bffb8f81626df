// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/allocation.h"
#include "dsp/lte/baseband.h"
#include "dsp/lte/channel.h"

namespace gr::nbiot::lte {

//! Values for each symbol and tone, (7 · slots, tones), without a single tone's rotation.
using grid = std::vector<sample>;

//! A run of a burst's slots over which timing and frequency hold still.
class piece
{
public:
    //! `from` describes the run's first slot, which is `first_slot` of the burst.
    piece(const baseband& carrier, const sync& from, int first_slot, int slots);

    //! May be changed, but for its shape; the timing by up to a symbol.
    sync estimate;

    int slots() const { return d_slots; }
    //! Look only at the first of the slots from now on.
    void shorten(int slots) { d_slots = std::min(slots, d_slots); }
    const sample* pilots(int slot) const;

    //! By an ordinary receiver's FFT.
    grid tones() const;
    gains pilot_gains() const;
    gains pilot_gains(const grid& tones) const;

    //! Move frequency and several tones' timing to fit the gains, by at most so many turns a slot
    //! and so many chips.
    void retune(const gains& measured, double turns, double chips);
    //! Move a single tone's timing to the likeliest of so many steps on either side, of 1/16
    //! symbol.
    void retime(int steps);

    //! In nats, how well pilots and constellation explain the symbols. Symbols are taken to be in
    //! noise of at least this power.
    float likelihood(float noise) const;

    //! For each slot, the log-likelihood ratio of the burst being there. No slot counts for much.
    std::vector<float> presence() const;

    //! Whether LTE was cancelled anywhere here.
    bool cancelled() const { return !d_windows.empty(); }

    //! Each chip (a value before the DFT) as the channel left it, and that estimate's variance.
    //! See `equalise`.
    void chips_from_empty_bins(const grid& mean,
                               const std::vector<float>& doubt,
                               float signal,
                               float noise,
                               grid& chips,
                               std::vector<float>& variance) const;

    //! Take these symbols out of the carrier. `estimate` then holds what they show.
    void subtract(const grid& sent, baseband& carrier);

private:
    symbol_layout layout() const;
    signal held() const { return { d_samples.data(), std::ptrdiff_t(d_samples.size()) }; }
    grid tones_of(const signal& samples) const;
    void rotate(grid& values, double sign) const;
    std::vector<sample> replica(const grid& sent, const channel& through) const;
    double lateness(const grid& seen, const grid& sent, const channel& through) const;

    int d_first_slot, d_slots;
    span d_range;
    std::vector<sample> d_samples;
    std::vector<window> d_windows;
    std::vector<span> d_filtered;
};

//! The unitary DFT of one symbol's chips in place, or its inverse.
void spread(sample* values, int tones);
void despread(sample* values, int tones);

} // namespace gr::nbiot::lte
