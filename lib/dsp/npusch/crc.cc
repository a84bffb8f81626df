// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/crc.h"

namespace gr::nbiot::npusch {

uint32_t crc24a(const uint8_t* bits, size_t count)
{
    uint32_t remainder = 0;
    for (size_t i = 0; i < count; i++) {
        remainder = crc24a_shift(remainder ^ ((bits[i] & 1u) << 23));
    }
    return remainder;
}

} // namespace gr::nbiot::npusch
