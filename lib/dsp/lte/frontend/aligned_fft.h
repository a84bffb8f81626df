// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/conditioner.h"
#include "dsp/zp/dft.h"

#include <Eigen/Core>

namespace gr::nbiot::lte::frontend {

//! The DFT of windows of samples, with a given frequency in bin 0. A tone of amplitude 1 gives 1.
class window_dft
{
public:
    //! The frequency is in cycles a sample. A Hann taper keeps the power of noise.
    window_dft(int size, double frequency, bool tapered = false);

    //! Valid until the next call.
    const sample* operator()(const signal& samples, int64_t start, bool conjugated = false);

private:
    zp::dft d_dft;
    zp::buffer d_mixer, d_mixed, d_bins;
};

//! Where LTE's FFT windows lie in a block.
struct fft_windows {
    std::vector<int> starts;
    double cfo_hz; //!< the subcarriers' distance from their nominal place
};

//! A PRB of one antenna, (12, symbols).
using prb_bins = Eigen::Matrix<sample, prb_size, Eigen::Dynamic>;

//! LTE's resource grid. Each window's phase counts from its own first sample.
struct lte_grid {
    std::vector<Eigen::MatrixXcf> y; //!< y[antenna](subcarrier − first, symbol)
    int first;
    fft_windows windows;
    std::vector<double> times; //!< when each window opens, at 480 ksps

    prb_bins prb(int antenna, int lowest) const
    {
        return y[antenna].middleRows<prb_size>(lowest - first);
    }
    //! Summed over the antennas, and averaged over each run of symbols: (subcarriers, runs).
    Eigen::ArrayXXf powers(int symbols_a_run) const;
};

//! The subcarriers from `first` to before `end`, as far as the band has them. With `image`, those
//! of the block's IQ image.
lte_grid aligned_fft(const band& band,
                     const input_block& block,
                     const fft_windows& windows,
                     int first,
                     int end,
                     bool image = false);

//! Takes from the 12 subcarriers from `lowest` the pattern that a DC offset leaves in every window.
void remove_dc(prb_bins& bins, const band& band, int lowest, double cfo_hz);

inline void add_powers(const sample* values, int count, float weight, float* sums)
{
    for (int index = 0; index < count; ++index) {
        sums[index] += weight * power(values[index]);
    }
}

//! The value that this share of the others lies below; 0 if there are none.
float quantile(Eigen::ArrayXf values, double share);

} // namespace gr::nbiot::lte::frontend
