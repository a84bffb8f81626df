// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

#include <optional>

//! Unmodulated carriers.
namespace gr::nbiot::lte::frontend {

constexpr int most_spurs = 4;

//! The frequency of the strongest lone line in the first 40 ms of a baseband, (samples, antennas).
std::optional<double> strongest_spur(const Eigen::MatrixXcf& baseband);

//! Fits a slowly changing carrier to each column of values, (times, columns), and subtracts it.
void remove_spur(Eigen::MatrixXcf& values, const Eigen::ArrayXd& times, double frequency);

} // namespace gr::nbiot::lte::frontend
