// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

// A frequency is a *turn*: radians for each symbol.
namespace gr::nbiot::zp {

//! A fifth of a bin, 2.5 kHz with the default sizes.
constexpr double max_turn = 1.3;
//! Symbols are numbered from 0 to one less than this.
constexpr int max_frame_symbols = 128;

struct turn_fit {
    double turn;
    double agreement;
};

/*!
 * The turn that maximises the agreement Re Σ products[d]·exp(−j·turn·d), where products[d] sums
 * later·conj(earlier) over the pairs of known symbols that lie d apart.
 */
turn_fit strongest_turn(const std::vector<cd>& products);

//! Writes exp(j·(phase + step·n)).
void oscillate(double phase, double step, int count, cf* phasors);

} // namespace gr::nbiot::zp
