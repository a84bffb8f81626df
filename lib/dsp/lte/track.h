// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/piece.h"

#include <map>

namespace gr::nbiot::lte {

//! Follows a burst from a supposed first slot, piece by piece, through drift and pauses.
class track
{
public:
    track(baseband& carrier, const sync& first);

    const sync& first() const { return d_first; }
    //! Enough slots for their pilots to show frequency and timing.
    int piece_slots() const { return d_piece_slots; }
    int bits_per_slot() const { return 6 * d_first.shape.tones() * d_first.bits_per_symbol; }

    //! The running sum of `piece::presence` over the first slots.
    std::vector<float> evidence(int slots);

    // These take the first slots as if the burst ended there.
    bool cancelled(int slots);
    std::vector<float> soft_bits(int slots, int rounds);
    //! The soft bits' squared mean size over their mean square: 2/π for noise, 1 for clean QPSK.
    float evenness(int slots);
    gains pilot_gains(int slots);
    //! Of no more than the first piece.
    grid first_tones(int slots) { return settled(0, std::min(slots, d_piece_slots)).tones(); }

    struct extent {
        sync mean; //!< at the first slot
        double end;
    };

    //! Take the burst that carried these bits, (slots, bits a slot), out of the carrier.
    extent subtract(const uint8_t* bits, int slots);

private:
    //! Calls visit(index, count) for each piece of the first slots.
    template <typename Visitor>
    void for_each_piece(int slots, Visitor visit);

    void walk(int pieces);
    void follow(piece& run, bool opening) const;
    piece settled(int index, int slots);

    baseband& d_carrier;
    sync d_first;
    int d_piece_slots;
    std::vector<sync> d_predicted;
    std::vector<float> d_evidence;
    std::map<std::pair<int, int>, sync> d_settled;
    std::map<std::pair<int, int>, std::vector<float>> d_soft;
};

} // namespace gr::nbiot::lte
