// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <complex>
#include <vector>

namespace gr::nbiot::recovery {

/*!
 * Least-squares fits of a measurement y by a few columns of A, the last v rows of the
 * P-point inverse DFT with each column scaled to unit length.
 *
 * A fit needs only the correlations c = A^H y and the columns' inner products, so A is never
 * formed. With each column's phase counted from the middle of the v rows, those products
 * are real: sin(pi d v / P) / (v sin(pi d / P)) for columns d apart.
 */
class column_fit
{
public:
    static constexpr int max_columns = 64;

    column_fit(int bins, int padding);

    //! Takes the P correlations of the next measurement, which must outlive its fits.
    void set_correlation(const std::complex<float>* correlation)
    {
        d_correlation = correlation;
        d_fits[0].count = d_fits[1].count = 0;
    }

    /*!
     * Fits by these columns and returns the energy explained, |y|^2 - |residual|^2.
     * A column that the earlier ones already span adds nothing and gets no weight.
     * `ridge` is added to the diagonal of the normal equations.
     */
    double fit(const int* columns, int count, double ridge = 0);

    //! The weights of the last fit's columns.
    const std::complex<double>* weights();

    //! A column's correlation with y, in the phase that `inner_product` assumes.
    std::complex<float> correlation(int column) const
    {
        return d_correlation[column] * d_centring[column];
    }

    float inner_product(int first, int second) const { return d_gram[d_bins + first - second]; }

private:
    const int d_bins;
    std::vector<double> d_gram;
    std::vector<std::complex<float>> d_centring;
    const std::complex<float>* d_correlation = nullptr;

    struct factored {
        int count = 0;
        double ridge = 0;
        std::array<int, max_columns> columns;
        //! The Cholesky factor L, with reciprocals on its diagonal.
        std::array<std::array<double, max_columns>, max_columns> factor;
        std::array<std::complex<double>, max_columns> whitened; //!< L^-1 c
    };

    //! The last fit without a ridge, and the last with one. The next often starts with its columns.
    std::array<factored, 2> d_fits;
    int d_last = 0;
    std::array<std::complex<double>, max_columns> d_weights;
};

} // namespace gr::nbiot::recovery
