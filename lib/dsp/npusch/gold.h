// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::nbiot::npusch {

//! The length-31 Gold sequence (TS 36.211, 7.2), one bit to a byte.
void gold_sequence(uint32_t c_init, uint8_t* bits, size_t count);

} // namespace gr::nbiot::npusch
