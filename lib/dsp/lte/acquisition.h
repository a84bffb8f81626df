// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/bands.h"
#include "dsp/lte/baseband.h"

#include <optional>

/*!
 * From a peak of the pilot scan to a burst's start, timing, frequency and modulation.
 *
 * Pilots come once a slot, so they give the frequency only within the slot rate. The data's fit to
 * the constellation chooses among those aliases, and between BPSK and QPSK.
 */
namespace gr::nbiot::lte {

//! A run of slots in which the scan saw pilots.
struct sighting {
    double start;
    int slots;
    int frame_slot;
    double turn; //!< of the pilots in a slot
};

struct confirmation {
    sync estimate;
    float evidence; //!< see `pilot_fit`
};

//! Look closely at a run's pilots. Nothing if they are another sequence, or too far off frequency.
std::optional<confirmation>
confirm(const baseband& carrier, const band& where, const sighting& seen);

//! The hypotheses of the burst's first slot that are worth decoding, best first. A single tone's
//! run begins its burst; several tones' may lie within one, which starts no earlier than
//! `earliest`. `bits_per_symbol` is 0 if unknown.
std::vector<sync> acquire(const baseband& carrier,
                          const band& where,
                          const sync& run,
                          double earliest,
                          int bits_per_symbol);

} // namespace gr::nbiot::lte
