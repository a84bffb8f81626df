// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/format2/reading.h"

/*!
 * Whether a burst is an acknowledgement. It has no CRC, so it must beat noise and format 1.
 *
 * An LLR against a hypothesis exceeds x with probability at most exp(−x) if that hypothesis holds.
 * The nearest format 1 burst is π/2-BPSK with random data and the same DMRS in one symbol of a
 * slot.
 */
namespace gr::nbiot::lte::format2 {

//! Whether it is shorter than any format 1 burst.
inline bool is_short(const reading& burst) { return burst.slots() < 16; }

//! The lesser of the LLRs against noise and against format 1. A short burst must also end.
double score(const reading& burst);

//! Whether the level after it is nearer the noise's than its own, or that of a wider burst which
//! begins there. If its tone goes on, it may be format 1, or a later part of a burst with the
//! first's DMRS.
bool ends(const reading& burst, const residual& carrier);

} // namespace gr::nbiot::lte::format2
