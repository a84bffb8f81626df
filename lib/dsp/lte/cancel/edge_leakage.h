// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

/*!
 * Leakage through the edges of LTE's FFT windows.
 *
 * What is on LTE's grid repeats after one FFT length, up to a known phase φ. So the mismatch
 * e(m) = x(t + m) − φ*·x(t + m + N) around a window's start t holds only what is off the grid. That
 * leaks into distant bins as an impulse at the window's edge would, and e says how much.
 */
namespace gr::nbiot::lte::frontend {

class edge_leakage
{
public:
    edge_leakage(const band& band, const signal& samples, const fft_windows& windows, int lowest);

    /*!
     * For PRACH and other signals off the grid: slopes the window's edges over 3 µs of the prefix.
     *
     * That lowers sidelobes from 1 MHz away by 20 dB and leaves LTE orthogonal, unless its echoes
     * fill the prefix. So it is done only in runs of windows from which it takes energy.
     */
    void taper(prb_bins& bins) const;

    //! For a recording that cuts through LTE, whose filter rings beyond the prefix: predicts the
    //! impulse and its slope from e(−2) to e(2) by least squares.
    void predict(prb_bins& bins) const;

private:
    //! e(−reach) to e(reach).
    void mismatch(int window, int reach, Eigen::VectorXcf& values) const;

    const signal& d_samples;
    const std::vector<int>& d_starts;
    int d_size;
    double d_lowest; //!< the first bin's frequency, in subcarriers
    sample d_phase;  //!< φ*
};

} // namespace gr::nbiot::lte::frontend
