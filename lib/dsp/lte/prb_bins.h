// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <Eigen/Core>

//! Cleans a PRB's bins in LTE's FFT. They have shape (windows, 12).
namespace gr::nbiot::lte {

using window_values = Eigen::Matrix<sample, max_tones, 1>;

struct prb_bins {
    sample* values;
    int windows;

    sample* operator[](int window) const { return values + std::size_t(window) * max_tones; }
};

//! Takes out the pattern that a constant leaves in every window. The lowest bin lies `distance`
//! subcarriers above 0 Hz, and the FFT has `size` points.
void remove_constant(const prb_bins& bins, double distance, int size);

//! Marks with false each window far louder than those around it: LTE was cut off within it.
void mark_unbroken(const prb_bins& bins, bool* unbroken);

} // namespace gr::nbiot::lte
