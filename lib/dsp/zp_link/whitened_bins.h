// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/canceller.h"

namespace gr::nbiot::zp {

/*!
 * z_S = (R⁻¹·F·y)_S, (symbols, tones), from time samples (symbols, size).
 *
 * R⁻¹ is Hermitian and F symmetric, so bin s is the product of the samples with F·conj(R⁻¹·e_s).
 * For a few bins, that costs far less than each symbol's DFTs.
 */
void whitened_bins(
    canceller& whitener, const cf* samples, size_t symbols, int size, support run, cf* out);

} // namespace gr::nbiot::zp
