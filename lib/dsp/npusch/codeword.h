// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/npusch/turbo_code.h"

#include <array>

namespace gr::nbiot::npusch {

//! How a block's three streams are sent: in passes, each rate-matched and scrambled.
struct passes {
    const turbo_code& code;
    int bits; //!< of a pass
    //! Each bit's position in the streams laid end to end, for even passes and for odd.
    std::array<const uint16_t*, 2> positions;
    std::vector<uint32_t> scrambling_seeds; //!< one for each pass
};

//! From (K − 24) / 8 bytes to the bits sent, (passes, bits).
void encode(const passes& sent, const uint8_t* payload, uint8_t* bits);

//! From soft bits, (passes, bits), to their sums in the three streams.
void combine(const passes& sent, const float* soft, float* streams);

} // namespace gr::nbiot::npusch
