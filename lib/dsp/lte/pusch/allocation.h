// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/pusch/base_sequence.h"
#include "dsp/lte/pusch/slot_map.h"

namespace gr::nbiot::lte::pusch {

struct allocation {
    int first_prb;
    sequence_id dmrs;
    float cost;      //!< in nats; only differences mean anything
    sample turn = 0; //!< for one PRB: the mean phase step, beyond the base sequence's
};

/*!
 * The PUSCH allocations that may cover a PRB in one slot, the likeliest first.
 *
 * The phase steps between a DMRS's subcarriers, e(n) = y(n + 1)·y*(n), are those of its base
 * sequence, turned by an angle that holds the delay and the cyclic shift. For a Zadoff-Chu sequence
 * they are a tone of frequency −q/Z, which is −(u + 1)/31 to within 1/Z whatever the width. So the
 * PRB and its two neighbours give u. The allocation ends where the subcarriers no longer follow
 * from each other, and its width must be legal and give the tone's exact frequency.
 */
std::vector<allocation> find_allocations(const slot_map& map, int slot, int prb);

} // namespace gr::nbiot::lte::pusch
