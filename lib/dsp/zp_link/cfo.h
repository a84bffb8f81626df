// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

// A carrier frequency offset (CFO), ω, is in radians a symbol.
namespace gr::nbiot::zp {

//! A fifth of a bin, 2.5 kHz with the default sizes.
constexpr double max_cfo_rad_per_symbol = 1.3;
//! Symbols are numbered from 0 to one less than this.
constexpr int max_frame_symbols = 128;

struct cfo_fit {
    double cfo_rad_per_symbol;
    double correlation;
};

/*!
 * The ω that maximises the correlation Re Σ products[d]·exp(−j·ω·d), where products[d] sums
 * later·conj(earlier) over the pairs of known symbols that lie d apart.
 */
cfo_fit estimate_cfo(const std::vector<cd>& products);

//! Writes amplitude·exp(j·(phase + step·n)).
void oscillate(double phase, double step, int count, cf* phasors, double amplitude = 1);

} // namespace gr::nbiot::zp
