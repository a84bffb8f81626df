// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

//! The conditioner's two passes over every sample.
namespace gr::nbiot::lte::frontend {

struct sample_sums {
    std::complex<double> sum; //!< not finite if any sample is not
    float peak;               //!< of the real and imaginary parts
    int64_t nonzero;
};

sample_sums sum_up(const signal& samples);

//! Subtracts `dc` from every sample but zeros, which stand for missing ones.
void remove_dc(const signal& samples, sample dc, sample* out);

} // namespace gr::nbiot::lte::frontend
