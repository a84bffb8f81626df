// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/demod/coherent_block.h"

/*!
 * From a run of pilots to a burst's start, timing, frequency and modulation.
 *
 * Pilots come once a slot, so they give the frequency only modulo the slot rate. The data's fit to
 * the constellation chooses among those aliases, and between BPSK and QPSK.
 */
namespace gr::nbiot::lte {

//! Where the middle of a burst's tones may lie.
struct frequency_range {
    double centre, reach;
    bool pull_in; //!< whether its error may exceed the stated one
};

//! Each allocation and frequency error at which the pilots would turn so much a slot, nearest the
//! range's centre first.
std::vector<sync> aliases(const search_space& space,
                          const frequency_range& range,
                          const sync& like,
                          double cycles_per_slot);

//! Refines a run's timing, frequency and spatial signature by its pilots alone.
std::pair<sync, pilot_fit> fit_pilots(const residual& carrier, const sync& rough);

//! The time up to which `synchronise` reads.
int64_t samples_to_synchronise(const sync& run);

//! The hypotheses of the burst's first slot that are worth decoding, best first, each with
//! how many nats it is behind. A single tone's
//! run begins its burst; several tones' may lie within one, which starts no earlier than
//! `earliest`. Beyond `most_slots` it is known to pause.
std::vector<std::pair<float, sync>> synchronise(const residual& carrier,
                                                const search_space& space,
                                                const frequency_range& range,
                                                const sync& run,
                                                double earliest,
                                                int most_slots);

//! For a base station, which knows the space's one allocation, the burst's length, and its start to
//! within a prefix.
sync synchronise_granted(
    const residual& carrier, const search_space& space, double due, int frame_slot, int slots);

} // namespace gr::nbiot::lte
