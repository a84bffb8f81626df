// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::nbiot::npusch {

constexpr int16_t mean_soft_level = 64;
constexpr int16_t soft_limit = 767;

//! `quantise` takes this many values at a time, and writes up to as many beyond its count.
constexpr size_t level_run = 16;

//! Soft values in any scale to the decoder's levels, alike on every target. NaN becomes 0.
void quantise(const float* soft, size_t count, int16_t* levels);

} // namespace gr::nbiot::npusch
