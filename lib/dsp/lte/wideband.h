// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <cstdint>

//! What the canceller does to every sample of the recording.
namespace gr::nbiot::lte {

struct sample_sums {
    std::complex<double> sum; //!< not finite if any sample is not
    float peak;               //!< of the real and imaginary parts
    int64_t nonzero;
};

sample_sums sum_up(const signal& samples);

//! Subtracts `dc` from every sample but zeros, which stand for missing ones.
void remove_dc(const signal& samples, sample dc, sample* out);

//! For each start, the first `columns` bins of the DFT of the samples there times the mixer.
void spectra(const signal& samples,
             const int64_t* starts,
             int count,
             const signal& mixer,
             int columns,
             sample* out);

} // namespace gr::nbiot::lte
