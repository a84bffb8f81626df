// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/dft.h"

#include <vector>

namespace gr::nbiot::zp {

/*!
 * Solves T·x = b by Levinson's recursion, for the positive definite Hermitian Toeplitz matrix
 * with this first column. With no right-hand side it gives the first column of the inverse.
 */
std::vector<cd> solve_toeplitz(const std::vector<cd>& column, const std::vector<cd>& right = {});

/*!
 * Multiplies by the inverse of such a matrix, in six short FFTs (Gohberg and Semencul):
 * T⁻¹ = (A·Aᴴ - B·Bᴴ) / x₀. A and B are lower triangular Toeplitz; their first columns are x,
 * the first column of T⁻¹, and x reversed, conjugated and moved down by one.
 */
class toeplitz_inverse
{
public:
    explicit toeplitz_inverse(const std::vector<cd>& first_column);

    void apply_in_place(cf* values);

private:
    int d_order;
    int d_size;
    dft d_dft;
    buffer d_factors[2];
    buffer d_terms[2];
    buffer d_input;
    buffer d_time;
};

} // namespace gr::nbiot::zp
