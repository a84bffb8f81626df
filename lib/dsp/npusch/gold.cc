// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/gold.h"

namespace gr::nbiot::npusch {

void gold_sequence(uint32_t c_init, uint8_t* bits, size_t count)
{
    // The taps lie in the low four bits, so a register yields many new bits at once.
    constexpr size_t step = 16;
    constexpr uint32_t mask = (1u << step) - 1;
    uint32_t x1 = 1;
    uint32_t x2 = c_init;
    const auto advance = [&] {
        x1 = (x1 >> step) | (((x1 ^ (x1 >> 3)) & mask) << (31 - step));
        x2 = (x2 >> step) | (((x2 ^ (x2 >> 1) ^ (x2 >> 2) ^ (x2 >> 3)) & mask) << (31 - step));
    };
    for (size_t n = 0; n < 1600; n += step) {
        advance();
    }
    for (size_t n = 0; n < count; n += step) {
        for (size_t i = 0; i < step && n + i < count; i++) {
            bits[n + i] = ((x1 ^ x2) >> i) & 1;
        }
        advance();
    }
}

} // namespace gr::nbiot::npusch
