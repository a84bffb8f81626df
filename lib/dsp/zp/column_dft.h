// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

/*!
 * Direct DFTs down all the columns of a row-major matrix whose number of rows is an odd prime,
 * or twice one.
 *
 * Pairing term n with term -n leaves real coefficients, so the columns fill the vector lanes.
 * A factor of two needs no twiddles (Good and Thomas): with Q the prime, the even and the odd
 * outputs are the Q-point DFTs of x[2n] + x[2n + Q] and of x[2n] - x[2n + Q].
 */
struct column_dft {
    static constexpr int max_prime = 61;

    //! `sign` is that of the exponent.
    column_dft(int rows, int columns, int sign);

    void transform(const cf* in, cf* out) const;

    int rows;
    int columns;
    int prime;
    //! The phase factor of pair n for output k, both counted from 1, at [k - 1][n - 1].
    std::vector<cf> factors;
};

} // namespace gr::nbiot::zp
