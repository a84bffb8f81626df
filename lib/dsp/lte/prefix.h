// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

namespace gr::nbiot::lte {

//! The slot timing at which the cyclic prefixes are most like their symbols' tails.
struct prefix_peak {
    int slot_start;
    sample correlation; //!< the mean of tail × conj(prefix)
    float power;        //!< the mean of all samples
};

//! The excerpt holds whole slots and one more FFT length. The prefixes end at these samples of a
//! slot.
prefix_peak
find_prefixes(const signal& excerpt, int fft_size, int prefix, const std::vector<int>& ends);

} // namespace gr::nbiot::lte
