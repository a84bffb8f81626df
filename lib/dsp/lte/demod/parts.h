// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/demod/track.h"

/*!
 * Where a burst's parts end and begin, by its pilots and its power alone.
 *
 * A burst is postponed by whole units: subframes, or slots at 3.75 kHz. It resumes on its own tones
 * and at about its own timing, frequency and level, so only its phase is new. LLRs are in nats.
 */
namespace gr::nbiot::lte {

//! Slots at which a part may begin or end, each after its cost. The likeliest is first.
using likely_slots = std::vector<std::pair<float, int>>;

//! Where the slots that were followed first fall silent after this one, if they do.
likely_slots stops(const track& burst, int after);

//! The first slot from which a strong burst is plainly silent for a subframe.
std::optional<int> first_silence(const track& burst);

//! The runs of sounded slots in which several tones' summed LLR rises by `least`, in order: each
//! with that rise and its starts. The slots count from `first`.
std::vector<std::pair<float, likely_slots>>
parts_in(const sounding& heard, const sync& burst, int first, float least);

//! False if a strong single tone's power shows in no unit.
bool may_resume(const sounding& heard, const sync& burst);

/*!
 * The LLR of a single tone resuming at each unit, at the best extent of up to `window` slots.
 *
 * `conjugates` undo the DMRS of so many slots: one row for all units, or one for each.
 */
std::vector<float> resumption_llrs(const sounding& heard,
                                   const sync& burst,
                                   const sample* conjugates,
                                   int window,
                                   bool for_each_unit);

} // namespace gr::nbiot::lte
