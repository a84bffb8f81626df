// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/fft/fft.h>

#include <cstdint>

namespace gr::nbiot::recovery {

//! Fills each row with its own random order of 0 .. size - 1.
void random_orders(uint64_t seed, int rows, int size, int* orders);

/*!
 * Measures a spectrum through A, the last v rows of the unitary P-point inverse DFT, and
 * correlates the result with A's columns.
 *
 * A^H A is circulant, so the two products are one convolution. That runs through FFTs of a
 * round length above 2P, which beat two of length P: the letter's P has a factor of 31.
 */
class guard_correlator
{
public:
    guard_correlator(int bins, int padding);

    int bins() const { return d_bins; }

    /*!
     * With x[j] = weights[j] spectrum[order[j]] and y = A x, writes A^H y for columns of
     * unit length and returns |y|^2.
     */
    double correlate(const gr_complex* spectrum,
                     const int* order,
                     const gr_complex* weights,
                     gr_complex* correlation);

private:
    const int d_bins;
    const double d_column_length;
    fft::fft_complex_fwd d_forward;
    fft::fft_complex_rev d_inverse;
    volk::vector<gr_complex> d_kernel_spectrum;
};

} // namespace gr::nbiot::recovery
