// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/demod/coherent_block.h"

#include <map>
#include <optional>

namespace gr::nbiot::lte {

//! A burst as the antennas received it, made again from its bits.
struct replica {
    std::vector<waveform> blocks;
    sync mean; //!< at the first slot; the noise is what subtracting the replica would leave
    footprint where;
};

/*!
 * Follows a burst from a supposed first slot, through drift and uplink gaps, one coherent block at
 * a time. Every call takes the same residual, which must not change in between.
 */
class track
{
public:
    explicit track(const sync& first);

    const sync& first() const { return d_first; }
    //! Enough slots for their pilots to show frequency and timing.
    int block_slots() const { return d_block_slots; }
    int bits_per_slot() const { return 6 * d_first.shape.tones() * d_first.bits_per_symbol; }

    //! Follows at least so many slots; or with `while_present`, until the burst has ended if that
    //! is sooner. Returns the time up to which samples must first arrive, if they have not.
    std::optional<int64_t> extend(const residual& carrier, int slots, bool while_present);

    // What is known of the slots followed so far.
    int slots() const { return int(d_llrs.size()) - 1; }
    //! Of the burst being there throughout its first so many slots.
    float llr(int slots) const { return d_llrs[slots]; }
    int likeliest_slots() const { return d_likeliest; }
    bool ended() const { return d_ended; }

    // These take the first slots, which must have been followed, as if the burst ended there.
    std::vector<float> soft_bits(const residual& carrier, int slots, int rounds);
    ls_estimates pilot_estimates(const residual& carrier, int slots);
    //! Of no more than the first block.
    grid first_tones(const residual& carrier, int slots);
    //! `bits` is (slots, bits a slot).
    replica remodulate(const residual& carrier, const uint8_t* bits, int slots);

private:
    //! Calls visit(index, count) for each coherent block of the first slots.
    template <typename Visitor>
    void for_each_block(int slots, Visitor visit);

    float abruptness() const;
    bool has_fallen_silent() const;
    void follow_block(const residual& carrier);
    void refine(const residual& carrier, coherent_block& block, bool opening) const;
    coherent_block refined(const residual& carrier, int index, int slots);

    sync d_first;
    int d_block_slots;
    int d_likeliest = 0;
    bool d_ended = false;
    float d_abruptness = 1; //!< the weight of the slots that seem empty since the likeliest end
    std::vector<sync> d_predicted;
    std::vector<float> d_llrs{ 0 };
    //! By a block's index and slots.
    std::map<std::pair<int, int>, sync> d_refined;
    std::map<std::pair<int, int>, std::vector<float>> d_soft;
};

} // namespace gr::nbiot::lte
