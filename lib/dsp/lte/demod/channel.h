// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <vector>

//! Estimates of frequency, timing and channel from least-squares (LS) estimates made once a slot.
namespace gr::nbiot::lte {

//! The channel as measured in each slot and tone.
struct ls_estimates {
    int slots, tones;
    std::vector<sample> values;

    ls_estimates(int slots, int tones) : slots(slots), tones(tones), values(slots * tones) {}
    sample* operator[](int slot) { return values.data() + slot * tones; }
    const sample* operator[](int slot) const { return values.data() + slot * tones; }

    //! Each slot's mean over the tones.
    ls_estimates flat() const;
};

//! From estimates that each hold their slot's weight, of 1 on average. A slot of less than half
//! that is filled up from the slots around it.
void remove_weights(ls_estimates& measured, const std::vector<float>& weights);

//! The index of the largest value, between samples by a parabola.
double peak(const std::vector<float>& values);

//! The rotation, within ±reach cycles a slot, that best explains the estimates.
double cfo_cycles_per_slot(const ls_estimates& measured, double reach);

//! The delay, within ±reach samples, that best explains estimates that turn so much a slot.
double delay(const ls_estimates& measured, double cycles_per_slot, double reach);

//! The slots whose pilots are plainly another allocation's. The channel's shape across the tones is
//! followed outwards from slot `anchor`, and they hold much that is not of that shape.
std::vector<int> foreign_slots(const ls_estimates& measured, int anchor, float noise);

//! The first multiple of `unit` slots at which several tones' gain plainly jumps, as it does where
//! another device takes over; or all the slots.
int first_jump(const ls_estimates& measured, int unit);

//! How well one constant explains the estimates.
struct pilot_fit {
    float signal;
    float noise;      //!< what varies from slot to slot
    float fast_noise; //!< the part of that which no smooth curve follows, if there are slots enough
    float misfit;     //!< all that the constant leaves
    float share;      //!< of the power, that the constant explains
    float dmrs_share; //!< the constant's share of what holds still; low for another sequence

    explicit pilot_fit(const ls_estimates& measured);
};

/*!
 * The channel behind noisy LS estimates.
 *
 * They are split into polynomials across the tones. Each is left out, held constant, or
 * fitted with a line over so many slots, whichever has the least Mallows's Cp.
 */
struct channel_estimate {
    ls_estimates value;
    ls_estimates slope; //!< for each slot
    float error;        //!< the noise and the estimate's own error

    explicit channel_estimate(const ls_estimates& measured);

    //! At so many slots after this slot's measurement.
    sample at(int slot, int tone, float offset) const
    {
        return value[slot][tone] + offset * slope[slot][tone];
    }
};

} // namespace gr::nbiot::lte
