// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/npusch/turbo_code.h"

namespace gr::nbiot::npusch {

/*!
 * \brief Blocks cut into windows of one length, and laid out with a window in each vector lane.
 *
 * Row j holds step j of every window. A block's windows are neighbours: step t * length + j of
 * block b lies in lane b * count + t. If the length divides K, a quadratic permutation polynomial
 * sends the steps of one row to one row, so that interleaving only moves rows and shuffles their
 * lanes.
 */
struct turbo_windows {
    static constexpr int most_lanes = 16;

    //! For each half of a row of 16-bit values, the byte that each byte takes from it, or 0x80.
    struct shuffle {
        alignas(32) uint8_t from_half[2][2 * most_lanes];
    };
    struct source {
        uint16_t row, shuffle;
    };

    //! `count` windows a block: a power of two that divides K. Safe from any thread.
    static const turbo_windows& of(const turbo_code& code, int count);

    int count, length;
    std::vector<source> interleaved, deinterleaved; //!< where each row comes from
    std::vector<shuffle> shuffles;
    shuffle from_previous, from_next; //!< window of the same block, in a circle
};

} // namespace gr::nbiot::npusch
