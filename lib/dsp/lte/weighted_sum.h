// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

namespace gr::nbiot::lte {

//! Σ weight × row, over `count` samples of so many rows that lie `stride` apart.
void weighted_sum(
    const sample* first_row, int stride, const sample* weights, int rows, int count, sample* out);

} // namespace gr::nbiot::lte
