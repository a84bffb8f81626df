// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::nbiot::npusch {

constexpr int crc_bits = 24;

//! Multiplies a remainder by x, modulo the CRC24A polynomial.
constexpr uint32_t crc24a_shift(uint32_t remainder)
{
    return (remainder << 1) ^ ((remainder & 0x800000) ? 0x1864CFB : 0);
}

//! CRC24A (TS 36.212, 5.1.1) of bits held one to a byte.
uint32_t crc24a(const uint8_t* bits, size_t count);

} // namespace gr::nbiot::npusch
