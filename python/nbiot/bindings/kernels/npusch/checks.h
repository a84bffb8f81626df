// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/binding.h"

#include "dsp/npusch/turbo_code.h"

namespace gr::nbiot::bindings {

//! Whether each position lies within the code's three streams.
inline bool within_streams(const array<uint16_t>& positions, const npusch::turbo_code& code)
{
    const auto end = uint16_t(3 * code.stream_length());
    return every(positions, [=](uint16_t position) { return position < end; });
}

} // namespace gr::nbiot::bindings
