// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/decode/seed_solver.h"

#include "dsp/lte/thresholds.h"
#include "dsp/npusch/crc.h"
#include "dsp/npusch/gold.h"
#include "dsp/npusch/turbo_code.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

namespace gr::nbiot::lte {
namespace {

using syndrome = seed_equations::syndrome;

constexpr int most_checks = 128;
//! Eliminating more unsent bits takes too long. Only redundancy version 2 leaves so many.
constexpr int most_unsent = 640;
//! Most strong bursts need no more, so every code is first tried with these.
constexpr int few_erasures = 8;

//! A sum over GF(2) of the unsent systematic bits and, after them, of the bits received.
struct bit_sum {
    //! For the largest block and the longest pass.
    static constexpr int most_words = (largest_block + longest_pass) / 64;

    int count;
    uint64_t words[most_words];

    explicit bit_sum(int bits = 0) : count((bits + 63) / 64) { std::fill_n(words, count, 0); }
    bit_sum(const bit_sum& other) { *this = other; }
    bit_sum& operator=(const bit_sum& other)
    {
        std::copy_n(other.words, count = other.count, words);
        return *this;
    }

    void flip(int bit) { words[bit / 64] ^= uint64_t{ 1 } << bit % 64; }

    //! The last of the bits before `end` that is set, or −1.
    int last_before(int end) const
    {
        for (int word = (end + 63) / 64 - 1; word >= 0; --word) {
            const int beyond = std::max(64 * (word + 1) - end, 0);
            if (const uint64_t own = words[word] << beyond) {
                return 64 * word + 63 - beyond - __builtin_clzll(own);
            }
        }
        return -1;
    }

    bit_sum operator^(bit_sum other) const { return other ^= *this; }
    bit_sum& operator^=(const bit_sum& other)
    {
        std::transform(words, words + count, other.words, words, std::bit_xor());
        return *this;
    }
};

//! Gaussian elimination of the unsent bits from the encoder's equations, in the trellis's order.
class check_finder
{
public:
    check_finder(const npusch::turbo_code& code, const uint16_t* positions, int count)
        : d_code(code),
          d_first_copy(3 * code.stream_length(), -1),
          d_next_copy(count),
          d_term(code.size()),
          d_columns(count)
    {
        for (int bit = count - 1; bit >= 0; --bit) {
            d_next_copy[bit] = std::exchange(d_first_copy[positions[bit]], bit);
        }
        for (int k = 0; k < code.size(); ++k) {
            d_term[k] = d_first_copy[k] < 0 ? d_unsent++ : -1;
        }
        for (int k = 0; k < code.size(); ++k) {
            d_term[k] = d_term[k] < 0 ? d_unsent + d_first_copy[k] : d_term[k];
        }
        d_pivots.resize(d_unsent);
        add_encoder(0);
        if (d_unsent <= most_unsent) {
            add_crc();
            add_encoder(1);
        }
    }

    int checks() const { return d_checks; }
    //! For each bit received, the checks that it takes part in.
    std::vector<syndrome>& columns() { return d_columns; }

private:
    bit_sum nothing() const { return bit_sum(d_unsent + int(d_columns.size())); }

    void add_encoder(int encoder)
    {
        const int size = d_code.size(), parity = (1 + encoder) * d_code.stream_length();
        std::array<bit_sum, 3> state{ nothing(), nothing(), nothing() };
        for (int k = 0; k < size + npusch::trellis::tail_steps && d_checks < most_checks; ++k) {
            const bit_sum feedback = state[1] ^ state[2];
            bit_sum input = k < size ? nothing() : feedback;
            if (k < size) {
                input.flip(d_term[encoder ? d_code.interleaver()[k] : k]);
            }
            if (k >= size || !encoder) {
                add_copies(k < size ? k : d_code.tail_position(encoder, k - size, false), input);
            }
            bit_sum next = feedback ^ input;
            add_copies(k < size ? parity + k : d_code.tail_position(encoder, k - size, true),
                       next ^ state[0] ^ state[2]);
            state[2] = state[1], state[1] = state[0], state[0] = next;
        }
    }

    void add_crc()
    {
        for (int bit = 0; bit < npusch::crc_bits && d_checks < most_checks; ++bit) {
            bit_sum remainder = nothing();
            for (int k = 0; k < d_code.size(); ++k) {
                if (d_code.crc_weights()[k] >> bit & 1) {
                    remainder.flip(d_term[k]);
                }
            }
            add_zero(remainder);
        }
    }

    void add_copies(int position, const bit_sum& value)
    {
        for (int bit = d_first_copy[position]; bit >= 0; bit = d_next_copy[bit]) {
            bit_sum equation = value;
            equation.flip(d_unsent + bit);
            add_zero(equation);
        }
    }

    void add_zero(bit_sum& equation)
    {
        for (int unknown = d_unsent; (unknown = equation.last_before(unknown)) >= 0;) {
            if (!d_pivots[unknown].count) {
                d_pivots[unknown] = equation;
                return;
            }
            equation ^= d_pivots[unknown];
        }
        bool any = false;
        for (int word = 0; word < equation.count && d_checks < most_checks; ++word) {
            for (uint64_t rest = equation.words[word]; rest; rest &= rest - 1, any = true) {
                d_columns[64 * word + __builtin_ctzll(rest) - d_unsent] |= syndrome{ 1 }
                                                                           << d_checks;
            }
        }
        d_checks += any;
    }

    const npusch::turbo_code& d_code;
    //! A list for each position of the bits sent from it, which −1 ends.
    std::vector<int> d_first_copy, d_next_copy;
    std::vector<int> d_term; //!< of each systematic bit in a `bit_sum`
    std::vector<bit_sum> d_pivots;
    std::vector<syndrome> d_columns;
    int d_unsent = 0, d_checks = 0;
};

int highest_bit(syndrome value)
{
    const auto high = uint64_t(value >> 64);
    return high ? 127 - __builtin_clzll(high) : 63 - __builtin_clzll(uint64_t(value) | 1);
}

//! For each bit of the scrambling: the seed's bits that it sums, and above them its constant.
const std::vector<uint32_t>& scrambling_terms()
{
    static const auto terms = [] {
        std::vector<uint8_t> constant(longest_pass), own(longest_pass);
        npusch::gold_sequence(0, constant.data(), longest_pass);
        std::vector<uint32_t> all(longest_pass);
        for (int bit = 0; bit <= seed_bits; ++bit) {
            npusch::gold_sequence(uint32_t{ 1 } << bit, own.data(), longest_pass);
            for (int index = 0; index < longest_pass; ++index) {
                all[index] |= uint32_t(constant[index] ^ (bit < seed_bits && own[index])) << bit;
            }
        }
        return all;
    }();
    return terms;
}

} // namespace

seed_equations::seed_equations(int size, const uint16_t* positions, int count)
{
    check_finder found(npusch::turbo_code::of_size(size), positions, count);
    d_columns = std::move(found.columns());
    // The seed's columns follow, and last the constant's.
    d_columns.resize(count + seed_bits + 1);
    for (int bit = 0; bit < count; ++bit) {
        for (uint32_t rest = d_columns[bit] ? scrambling_terms()[bit] : 0; rest; rest &= rest - 1) {
            d_columns[count + __builtin_ctz(rest)] ^= d_columns[bit];
        }
    }
    // Most of a long pass's bits take part in no check.
    std::vector<syndrome*> used;
    for (syndrome& column : d_columns) {
        if (column) {
            used.push_back(&column);
        }
    }
    // Row operations, until each of the seed's bits stands in one equation.
    for (int bit = 0; bit < seed_bits; ++bit) {
        const syndrome own = syndrome{ 1 } << bit;
        const int pivot = highest_bit(d_columns[count + bit]);
        if (pivot < bit || !d_columns[count + bit]) {
            return;
        }
        const bool missing = !(d_columns[count + bit] & own);
        const syndrome others = d_columns[count + bit] & ~own;
        for (std::size_t index = 0; missing && index < used.size(); ++index) {
            *used[index] ^= (uint32_t(*used[index] >> pivot) & 1) << bit;
        }
        for (syndrome* column : used) {
            *column ^= others & -syndrome(uint32_t(*column) >> bit & 1);
        }
    }
    d_constant = d_columns.back();
    d_columns.resize(count);
    d_spare = found.checks() - seed_bits;
}

std::optional<seed> seed_equations::solve(const std::vector<uint16_t>& ones,
                                          const std::vector<uint16_t>& doubtful,
                                          int most_erased,
                                          int least_spare) const
{
    most_erased = std::min(most_erased, d_spare - least_spare);
    if (most_erased < 0) {
        return {};
    }
    syndrome unexplained = d_constant;
    for (const int bit : ones) {
        unexplained ^= d_columns[bit];
    }
    std::array<syndrome, most_checks> pivots{};
    // Returns the highest check that no erased bit can change.
    const auto reduce = [&](syndrome& value) {
        int top = highest_bit(value);
        for (; pivots[top]; top = highest_bit(value)) {
            value ^= pivots[top];
        }
        return top;
    };
    int erased = 0;
    for (auto bit = doubtful.begin(); reduce(unexplained) >= seed_bits; ++bit) {
        if (erased == most_erased || bit == doubtful.end()) {
            return {};
        }
        syndrome column = d_columns[*bit];
        if (const int top = reduce(column); top >= seed_bits) {
            pivots[top] = column;
            ++erased;
        }
    }
    return seed{ uint32_t(unexplained), d_spare - erased };
}

void seed_solver::add_code(int size, const uint16_t* positions)
{
    d_codes.push_back({ size, { positions, positions + d_bits }, {} });
}

std::optional<seed> seed_solver::solve(const float* soft)
{
    const int count = d_bits;
    std::vector<uint16_t> ones, doubtful;
    // A counting sort, in steps of a sixteenth of the mean size.
    constexpr int levels = 32;
    float mean = 0;
    for (int bit = 0; bit < count; ++bit) {
        mean += std::min(std::abs(soft[bit]), 1e3f) / count;
    }
    if (mean < thresholds::least_solvable_llr) {
        return {};
    }
    const auto level = [&](int bit) {
        return int(std::min<float>(std::abs(soft[bit]) * (levels / 2) / mean, levels - 1));
    };
    std::array<int, levels + 1> before{};
    for (int bit = 0; bit < count; ++bit) {
        ++before[level(bit) + 1];
    }
    std::partial_sum(before.begin(), before.end(), before.begin());
    doubtful.resize(count);
    for (int bit = 0; bit < count; ++bit) {
        doubtful[before[level(bit)]++] = bit;
        if (soft[bit] < 0) {
            ones.push_back(bit);
        }
    }

    std::optional<seed> best;
    for (const int most_erased : { few_erasures, most_checks }) {
        for (code& each : d_codes) {
            if (!each.equations) {
                each.equations.emplace(each.size, each.positions.data(), count);
            }
            const int least = best ? best->spare_checks + 1 : thresholds::least_spare_checks;
            if (const auto found = each.equations->solve(ones, doubtful, most_erased, least)) {
                best = found;
            }
            if (best && best->spare_checks >= thresholds::sure_spare_checks) {
                return best;
            }
        }
    }
    return best;
}

} // namespace gr::nbiot::lte
