// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

namespace gr::nbiot::zp {

//! What stands between the samples as they came and a frame as the canceller wants it.
struct correction {
    cf dc;
    float gain;
    float limit; //!< A part that is larger after the gain, or not a number, becomes zero.
    double cfo_rad_per_symbol; //!< ω
};

//! Writes gain·(sample − dc)·exp(−j·ω·time), for symbols of `size` samples at these times.
void derotate(
    const std::vector<const cf*>& symbols, const int* times, int size, correction by, cf* out);

} // namespace gr::nbiot::zp
