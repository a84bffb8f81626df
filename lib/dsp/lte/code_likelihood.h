// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::nbiot::lte {

//! The subframes of two frames, each of which scrambles differently.
constexpr int scrambling_phases = 20;

//! A code that has gained so many bits is taken to be the one.
constexpr float certain_score = 48;

struct scrambled_passes {
    int passes, bits;
    const float* soft;        //!< LLRs, (passes, bits)
    const float* signs;       //!< each scrambling sequence as ±1, (bits, phases)
    const uint8_t* sequences; //!< the sequence of each pass under each phase, (passes, phases)
};

struct code_list {
    int count;
    const int32_t* sizes; //!< K of each
    //! Each bit's position in the three streams, for even passes and for odd, (count, 2, bits).
    const uint16_t* positions;
};

/*!
 * How much likelier soft bits are under each code and scrambling phase than as random bits: log2
 * ratios, (codes, phases), found without decoding.
 *
 * With t = tanh(LLR/2), two copies of one bit multiply the likelihood by 1 + t·t', and a forward
 * pass through a constituent trellis sums it over that code's words. The phases run side by side.
 * A wrong code soon falls far behind and is given up. Codes after a certain one score −∞, as do
 * blocks larger than the soft bits could carry.
 */
void score_codes(const scrambled_passes& received, const code_list& codes, float* scores);

} // namespace gr::nbiot::lte
