// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

namespace gr::nbiot::lte::frontend {

//! Lengths in cells, which are samples at 1.92 Msps. A slot's first prefix has one more.
namespace cells {
constexpr int useful = 128, prefix = 9, symbol = 137, slot = 960, subframe = 2 * slot;
}

struct subframe_means {
    sample product; //!< of x(t + T)·x*(t)
    float power;
};

//! Writes |ρ| for each of 960 slot timings, from the subframe that starts at `first` and one more
//! FFT length. Sums are over the antennas.
subframe_means
correlate_prefixes(const std::vector<signal>& antennas, int first, int fft_size, float* magnitudes);

} // namespace gr::nbiot::lte::frontend
