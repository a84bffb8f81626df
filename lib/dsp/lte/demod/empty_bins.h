// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

/*!
 * NB-IoT as the 12 empty bins of LTE's FFT see it.
 *
 * The canceller's output is zero between LTE's FFT windows, and within each it is the sum of the
 * empty bins. Those bins are y = W·u + noise, where u holds each symbol's pre-DFT symbols
 * ("points"). A window touches at most two symbols, so WᴴW is block tridiagonal, and the MMSE
 * estimate and its variances cost a time linear in the burst's length.
 */
namespace gr::nbiot::lte {

using window_list = std::vector<window>;

//! Gaussian beliefs about the points, (symbols, tones).
struct beliefs {
    const sample* mean;
    const float* variance;
};

//! What the bins say of each point, apart from that point's own prior: an unbiased estimate and its
//! variance. `power` is that of the unknown symbol on either side; `noise` is that of a bin.
//! Unless `weights` is null, each sample has been multiplied by its own, and its noise is less by
//! that factor.
void equalise(const signal& samples,
              const float* weights,
              const window_list& windows,
              const symbol_layout& layout,
              const beliefs& prior,
              float power,
              float noise,
              sample* estimate,
              float* variance);

//! Adds to `count` samples what the canceller leaves of these tone values, (symbols, tones).
void modulate_through(const window_list& windows,
                      const symbol_layout& layout,
                      const sample* values,
                      sample* out,
                      std::ptrdiff_t count);

} // namespace gr::nbiot::lte
