// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>
#include <vector>

namespace gr::nbiot::lte {

//! The subframes of two frames, each of which scrambles differently.
constexpr int scrambling_phases = 20;

//! No bit is trusted further, so one impulse cannot sink the right grant.
constexpr float surest = 0.99f;

struct scrambled_passes {
    int passes, bits;
    const float* soft;          //!< LLRs, (passes, bits)
    const uint32_t* scrambling; //!< for each soft bit of a pass, a bit for each scrambling sequence
    const uint8_t* sequences;   //!< the sequence of each pass under each phase, (passes, phases)
};

//! Where a code's three streams are found among the values of one or two passes.
struct code_layout {
    //! Value 0 says nothing, the passes' bits follow, and then the result of each merge.
    std::vector<uint16_t> sources;
    //! Pairs of values that are copies of one bit.
    std::vector<std::array<uint16_t, 2>> merges;

    //! `positions` gives each bit's position in the streams of a block of `size` bits.
    code_layout(int size, const uint16_t* positions, int count);
};

struct code {
    int size; //!< K
    code_layout one_pass, two_passes;
};

/*!
 * How much likelier soft bits are under each code and scrambling phase than as random bits: log2
 * ratios, (codes, phases), found without decoding.
 *
 * With t = tanh(LLR/2), two copies of one bit multiply the likelihood by 1 + t·t', and a forward
 * pass through a constituent trellis sums it over that code's words. The phases run side by side.
 * A wrong code soon falls far behind and is given up. Scoring ends once a trellis has gained
 * `stop_at` bits: the later codes score −∞, as do blocks larger than the soft bits could carry.
 */
void score_codes(const scrambled_passes& received,
                 const std::vector<code>& codes,
                 float stop_at,
                 float* scores);

//! log2 of how much likelier soft values make these bits than chance would.
float codeword_llr(const uint8_t* bits, const float* soft, std::size_t count);

} // namespace gr::nbiot::lte
