// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

namespace gr::nbiot::zp {

//! Copies samples, with zero in place of any that has a NaN or a part beyond ±limit.
void sanitise(const cf* samples, size_t count, float limit, cf* out);

} // namespace gr::nbiot::zp
