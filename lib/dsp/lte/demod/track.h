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
    std::vector<footprint> parts = {}; //!< between its pauses
};

//! What lies on a burst's tones in some slots, whether or not the burst is there.
struct sounding {
    ls_estimates pilots;       //!< a single tone's still hold its DMRS and rotation
    std::vector<float> powers; //!< of a tone, over each slot
};

/*!
 * Follows a burst from a supposed first slot, through drift and pauses, one coherent block at a
 * time. No block spans a pause. The uplink gaps come by the clock, and other pauses are supposed by
 * `resumed`. Slots count those that were sent. Every call takes the same residual, which must not
 * change in between.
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

    //! The same burst, if it pauses for `length` slots after its first `slots`, which must have
    //! been followed and reach beyond its other pauses. That replaces an uplink gap there.
    track resumed(int slots, int length) const;
    //! Those given to `resumed`: the slots before each, and its length.
    const std::vector<std::pair<int, int>>& pauses() const { return d_pauses; }

    // What is known of the slots followed so far.
    int slots() const { return int(d_llrs.size()) - 1; }
    //! Of the burst being there throughout its first so many slots.
    float llr(int slots) const { return d_llrs[slots]; }
    const std::vector<float>& llrs() const { return d_llrs; }
    //! When the first so many slots end.
    double end_of(int slots) const;
    int likeliest_slots() const { return d_likeliest; }
    bool ended() const { return d_ended; }

    // These take the first slots, which must have been followed, as if the burst ended there.
    std::vector<float> soft_bits(const residual& carrier, int slots, int rounds);
    ls_estimates pilot_estimates(const residual& carrier, int slots, bool whitened = true);
    //! The slot of the first block at which another device plainly takes over several tones; or
    //! `slots`.
    int first_jump(const residual& carrier, int slots);
    //! `count` slots of time from `from` slots after their end, with the burst's timing and
    //! frequency there.
    sounding sound(const residual& carrier, int slots, int from, int count);
    //! `bits` is (slots, bits a slot).
    replica remodulate(const residual& carrier, const uint8_t* bits, int slots);

private:
    //! A coherent block, before it is followed.
    struct plan {
        sync predicted;
        int first;    //!< slot
        int to_gap;   //!< the slots from there to the next uplink gap
        bool resumes; //!< whether it begins after one of `d_pauses`
    };

    int slots_in(const plan& block) const;
    int index_of(int slot) const;
    plan plan_after(const plan& last, const sync& estimate) const;
    bool is_worth_refining(int index, int slots) const;

    //! Calls visit(index, count) for each coherent block of the first slots.
    template <typename Visitor>
    void for_each_block(int slots, Visitor visit);

    float abruptness() const;
    bool has_fallen_silent() const;
    void follow_block(const residual& carrier);
    void refine(const residual& carrier, coherent_block& block, int index) const;
    coherent_block refined(const residual& carrier, int index, int slots);

    sync d_first;
    int d_block_slots;
    int d_likeliest = 0;
    bool d_ended = false;
    float d_abruptness = 1; //!< the weight of the slots that seem empty since the likeliest end
    std::vector<std::pair<int, int>> d_pauses;
    std::vector<plan> d_plans; //!< of the blocks followed, and the next
    std::vector<float> d_llrs{ 0 };
    //! By a block's index and slots.
    std::map<std::pair<int, int>, sync> d_refined;
    std::map<std::pair<int, int>, std::vector<float>> d_soft;
};

} // namespace gr::nbiot::lte
