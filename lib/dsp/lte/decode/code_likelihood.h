// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <optional>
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
    //! Value 0 says nothing, the passes' bits follow, and then each sum of copies.
    std::vector<uint16_t> sources;
    //! For each bit that is sent more than once: how often, and then the value of each copy.
    std::vector<uint16_t> copies;
    int sums = 0;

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

using phase_values = std::array<float, scrambling_phases>;

//! HARQ's buffer for one size of block, filled once for each scrambling phase.
struct soft_buffer {
    int size;          //!< K
    float information; //!< in bits, that the soft values hold at the most
    //! tanh(LLR/2); the first says nothing. One transmission's buffers share them.
    std::shared_ptr<phase_values[]> values;
    std::vector<uint32_t> sources; //!< the value of each bit of the three streams
    phase_values repetition_bits;  //!< the score of the copies that were merged
    phase_values bits;             //!< with the trellises', once it is combined and decodable

    //! The information is an estimate, so it may fall a little short.
    bool decodable() const { return size <= information + 8; }
    float score() const { return *std::max_element(bits.begin(), bits.end()); }
};

//! One transmission under each code. Nothing for a code whose copies of a bit plainly disagree, or
//! under which it would have decoded by itself.
std::vector<std::optional<soft_buffer>> fill_buffers(const scrambled_passes& received,
                                                     const std::vector<code>& codes);

//! Adds phase p + `shift` of the other to each phase p of the first, and scores the sum as
//! `score_codes` does. Nothing if they are plainly not of one block, or no phase scores `least`.
std::optional<soft_buffer>
combine(const soft_buffer& first, const soft_buffer& other, int shift, float least);

//! log2 of how much likelier soft values make these bits than chance would.
float codeword_llr(const uint8_t* bits, const float* soft, std::size_t count);

} // namespace gr::nbiot::lte
