// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <vector>

//! Estimates of frequency, timing and channel from gains measured once a slot.
namespace gr::nbiot::lte {

//! One value for each slot and tone.
struct gains {
    int slots, tones;
    std::vector<sample> values;

    gains(int slots, int tones) : slots(slots), tones(tones), values(slots * tones) {}
    sample* operator[](int slot) { return &values[slot * tones]; }
    const sample* operator[](int slot) const { return &values[slot * tones]; }

    //! Each slot's mean over the tones.
    gains flat() const;
};

//! The index of the largest value, between samples by a parabola.
double peak(const std::vector<float>& values);

//! The rotation, within ±reach turns a slot, that best explains the gains.
double turn_a_slot(const gains& measured, double reach);

//! The delay, within ±reach samples, that best explains gains that turn so much a slot.
double delay(const gains& measured, double turn, double reach);

//! How well one constant explains the gains.
struct pilot_fit {
    float signal;
    float noise;    //!< what varies from slot to slot
    float misfit;   //!< all that the constant leaves
    float evidence; //!< in nats; noise of any power exceeds x with probability exp(−x)
    float flatness; //!< the constant's share of what holds still; low for another sequence

    explicit pilot_fit(const gains& measured);
};

/*!
 * The channel behind noisy gains.
 *
 * The gains are split into polynomials across the tones. Each is left out, held constant, or
 * fitted with a line over so many slots, whichever has the least Mallows's Cp.
 */
struct channel {
    gains value;
    gains slope; //!< for each slot
    float error; //!< the noise and the estimate's own error

    explicit channel(const gains& measured);

    //! At so many slots after this slot's measurement.
    sample at(int slot, int tone, float offset) const
    {
        return value[slot][tone] + offset * slope[slot][tone];
    }
};

} // namespace gr::nbiot::lte
