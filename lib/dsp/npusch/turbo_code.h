// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::nbiot::npusch {

//! A constituent encoder's trellis. A state holds a(k-1), a(k-2), a(k-3) in bits 0, 1, 2.
namespace trellis {
constexpr int states = 8;
constexpr int tail_steps = 3;

//! The input that shifts a zero in, and so empties the register.
constexpr int tail_input(int state) { return ((state >> 1) ^ (state >> 2)) & 1; }
constexpr int next(int state, int input)
{
    return ((state << 1) & 7) | (input ^ tail_input(state));
}
constexpr int parity(int state, int input)
{
    return (next(state, input) ^ state ^ (state >> 2)) & 1;
}
} // namespace trellis

//! The rate-1/3 turbo code of TS 36.212, 5.1.3.2, for one block size K.
class turbo_code
{
public:
    //! Throws std::invalid_argument unless K is one of the 188 sizes. Safe from any thread.
    static const turbo_code& of_size(std::ptrdiff_t size);

    int size() const { return static_cast<int>(d_interleaver.size()); }
    int stream_length() const { return size() + 4; }

    //! The position that the second encoder reads at each step.
    const std::vector<uint16_t>& interleaver() const { return d_interleaver; }

    //! What a one at each position adds to the CRC24A remainder of the whole block.
    const std::vector<uint32_t>& crc_weights() const { return d_crc_weights; }

    //! Where, in the three streams laid end to end, a tail step's input or parity is sent.
    int tail_position(int encoder, int step, bool parity) const
    {
        const int order = 6 * encoder + 2 * step + parity;
        return (order % 3) * stream_length() + size() + order / 3;
    }

    //! K bits in; the streams d0, d1, d2 of K + 4 bits out, end to end.
    void encode(const uint8_t* bits, uint8_t* streams) const;

private:
    turbo_code(int size, int f1, int f2);

    std::vector<uint16_t> d_interleaver;
    std::vector<uint32_t> d_crc_weights;
};

} // namespace gr::nbiot::npusch
