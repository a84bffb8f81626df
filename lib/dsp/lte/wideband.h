// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"
#include "dsp/zp/dft.h"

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

//! Takes the DFT of windows of samples times a mixer, which must outlive it.
class mixed_dft
{
public:
    explicit mixed_dft(const signal& mixer);

    //! Valid until the next call.
    const sample* bins(const signal& samples, int64_t start);

private:
    signal d_mixer;
    zp::dft d_dft;
    zp::buffer d_mixed, d_bins;
};

//! Adds the power of each value to its sum, and returns their total.
float add_powers(const sample* values, int count, float* sums);

//! The samples without what lies between these frequencies, in cycles a sample.
void remove_band(const signal& samples, double low, double high, sample* out);

} // namespace gr::nbiot::lte
