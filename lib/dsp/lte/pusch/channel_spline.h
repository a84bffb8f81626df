// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

namespace gr::nbiot::lte::pusch {

/*!
 * Smooths a channel over frequency: a line through a knot on every fourth subcarrier, whose second
 * differences have a Gaussian prior. It bridges subcarriers of little weight.
 *
 * It minimises Σ weight·|h|² − 2·Re(h*·sum) + Σ |second difference|²/curvature for each antenna.
 */
class channel_spline
{
public:
    //! `sums` has shape (subcarriers, antennas).
    channel_spline(const Eigen::ArrayXf& weights, const Eigen::ArrayXXcf& sums);

    //! Returns the log-likelihood of this curvature, but for a constant.
    double fit(double curvature);
    //! The last fit, (subcarriers, antennas).
    void evaluate(Eigen::ArrayXXcf& channel) const;

private:
    Eigen::ArrayXd d_diagonal, d_beside;
    Eigen::ArrayXXcd d_sums, d_knots; //!< d_knots is only forward-substituted
    Eigen::Array3Xd d_factors;        //!< 1/D and the two subdiagonals of L, in L·D·Lᵀ
};

} // namespace gr::nbiot::lte::pusch
