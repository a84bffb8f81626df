// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

/*!
 * Solves a pass's soft bits for the seed that scrambled them, c_init, which holds the RNTI and the
 * cell id.
 *
 * The scrambling sequence is affine in the seed's 30 bits, and the CRC, the turbo code and rate
 * matching are linear in the payload. So each parity check of the code is an equation over GF(2) in
 * the seed alone. Bit errors are further unknowns: the least reliable bits are erased one by one,
 * each at the cost of a check, until the equations agree.
 */
namespace gr::nbiot::lte {

constexpr int seed_bits = 30;
//! In bits.
constexpr int largest_block = 2560, longest_pass = 2880;

struct seed {
    uint32_t c_init;
    int spare_checks; //!< that hold besides; random bits pass each half the time
};

//! Up to 128 parity checks of one code, chosen to involve few bits.
class seed_equations
{
public:
    //! `positions` gives each of a pass's bits its position in the streams of a block of `size`.
    seed_equations(int size, const uint16_t* positions, int count);

    //! `ones` lists the bits that read as 1, and `doubtful` all bits, least reliable first.
    std::optional<seed> solve(const std::vector<uint16_t>& ones,
                              const std::vector<uint16_t>& doubtful,
                              int most_erased,
                              int least_spare) const;

    //! The low 30 bits are the seed's, and the rest are checks that no seed affects.
    __extension__ using syndrome = unsigned __int128;

private:
    int d_spare = 0;
    syndrome d_constant = 0;
    std::vector<syndrome> d_columns; //!< what a 1 in each bit adds
};

//! For the codes that fit passes of so many bits. Their equations are set up when first needed.
class seed_solver
{
public:
    explicit seed_solver(int bits) : d_bits(bits) {}

    int bits() const { return d_bits; }
    void add_code(int size, const uint16_t* positions);

    //! The seed with the most checks to spare under any of the codes, or the first beyond doubt.
    std::optional<seed> solve(const float* soft);

private:
    struct code {
        int size;
        std::vector<uint16_t> positions;
        std::optional<seed_equations> equations;
    };

    int d_bits;
    std::vector<code> d_codes;
};

} // namespace gr::nbiot::lte
