// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <volk/volk_alloc.hh>

#include <cmath>
#include <vector>

namespace gr::nbiot::zp {

/*!
 * Expectation propagation for real unknowns that are each +1 or -1 and are seen through a linear
 * Gaussian channel.
 *
 * It starts from the posterior under a Gaussian prior and visits one unknown at a time. Each visit
 * is a rank-one change of the covariance, so nothing is inverted. An unknown that has become
 * certain is fixed and leaves the matrix, which soon makes the rest cheap.
 */
class expectation_propagation
{
public:
    //! What all the other unknowns and the channel say about one: exp(field·u - precision·u²/2).
    struct belief {
        double field;
        double precision;
        bool fixed;

        double mean() const { return fixed ? std::copysign(1.0, field) : std::tanh(field); }
    };

    struct schedule {
        double step;      //!< The share of each update that is applied; below 1 it damps
        int sweeps;       //!< At most
        double certainty; //!< The field at which an unknown is fixed
    };

    explicit expectation_propagation(int unknowns);

    /*!
     * `mean` and `covariance` (row by row) are the posterior under independent zero-mean priors
     * with these precisions. The unknowns are visited from last to first.
     */
    void run(const double* mean,
             const double* covariance,
             const double* prior_precision,
             const schedule& plan);

    const std::vector<belief>& beliefs() const { return d_beliefs; }

private:
    //! One unknown that is still open, and the Gaussian that stands in for its two-point prior.
    struct site {
        int unknown;
        double field;
        double precision;
    };

    double& covariance(int row, int column) { return d_covariance[row * d_stride + column]; }
    double visit(int slot, const schedule& plan);
    void set_marginal(int slot, double mean, double variance);
    void remove(int slot);

    int d_stride;
    std::vector<site> d_sites;
    std::vector<belief> d_beliefs;
    volk::vector<double> d_mean;
    volk::vector<double> d_covariance; //!< Only the lower triangle is valid
    volk::vector<double> d_column;
};

} // namespace gr::nbiot::zp
