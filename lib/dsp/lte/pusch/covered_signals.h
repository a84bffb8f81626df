// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/pusch/subtraction.h"

#include <set>

//! Finds NB-IoT in PRBs that LTE never leaves empty.
namespace gr::nbiot::lte::pusch {

//! Whether two slots in a row hold more than the phone's other PRBs do, once it is subtracted.
bool leaves_signal(const subtraction& lte);

/*!
 * The PRBs for which that is so, but for those that are `watched` already.
 *
 * Subtracting every phone would cost too much. So only a few slots are tried, in the PRBs whose
 * DMRS ripples most against its neighbours'.
 */
std::vector<int> covered_signals(const slot_map& map, const std::set<int>& watched);

} // namespace gr::nbiot::lte::pusch
