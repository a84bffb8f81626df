// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

/*!
 * Direct DFTs down all the columns of a row-major matrix with an odd number of rows.
 *
 * Pairing row n with row -n leaves real coefficients, so the columns fill the vector lanes.
 */
struct prime_dft {
    static constexpr int max_rows = 61;

    //! `sign` is that of the exponent.
    prime_dft(int rows, int columns, int sign);

    void transform(const cf* in, cf* out) const;

    int rows;
    int columns;
    //! The phase factor of pair n for output k, both counted from 1, at [k - 1][n - 1].
    std::vector<cf> factors;
};

} // namespace gr::nbiot::zp
