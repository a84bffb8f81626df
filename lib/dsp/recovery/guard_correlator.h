// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/dft.h"

#include <cstdint>

namespace gr::nbiot::recovery {

//! Fills each row with its own random order of 0 .. size - 1.
void random_orders(uint64_t seed, int rows, int size, int* orders);

/*!
 * Measures a spectrum through A, the last v rows of the unitary P-point inverse DFT, and
 * correlates the result with A's columns. Each of the two products is one FFT.
 */
class guard_correlator
{
public:
    guard_correlator(int bins, int padding);

    /*!
     * With x[j] = weights[j] spectrum[order[j]] and y = A x, writes A^H y for columns of
     * unit length, and its magnitude. Returns |y|^2.
     */
    double correlate(const zp::cf* spectrum,
                     const int* order,
                     const zp::cf* weights,
                     zp::cf* correlation,
                     float* magnitude);

private:
    const int d_bins, d_padding;
    zp::dft d_dft;
    zp::buffer d_spectrum, d_samples;
};

} // namespace gr::nbiot::recovery
