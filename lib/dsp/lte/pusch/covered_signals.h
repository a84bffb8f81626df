// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/pusch/subtraction.h"

#include <set>

//! Finds NB-IoT in PRBs that LTE never leaves empty.
namespace gr::nbiot::lte::pusch {

//! The most slots in a row that hold more than the phone's other PRBs do, once it is subtracted.
//! It counts no further than `enough`.
int slots_with_signal(const subtraction& lte, int enough);

/*!
 * The PRBs in which two do, but for those that are `watched` already.
 *
 * Subtracting every phone would cost too much. So only a few slots are tried, in the PRBs whose
 * DMRS ripples most against its neighbours'.
 */
std::vector<int> covered_signals(const slot_map& map, const std::set<int>& watched);

} // namespace gr::nbiot::lte::pusch
