// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/pusch/subtraction.h"

namespace gr::nbiot::lte::pusch {

/*!
 * The covariance of noise and leftover LTE in each window of a PRB, without NB-IoT.
 *
 * Under a phone it is measured in the phone's next PRBs, and the estimate's variance is added. In
 * an empty slot only the PRB's own bins show what the phones emit into it, and NB-IoT may be there
 * too. So their covariance is cut down to a bound that the other PRBs give: each one's covariance
 * under an emission mask, whose level is learned from the block's quieter slots.
 *
 * `bins` has shape (12 · antennas, windows), `columns` says where each window is in the grid, and
 * `noise` is the block's quiet covariance. The result has a column for each window, which holds its
 * covariance row by row.
 */
Eigen::MatrixXcf window_noise(const subtraction& lte,
                              const Eigen::MatrixXcf& bins,
                              const std::vector<int>& columns,
                              const Eigen::MatrixXcf& noise);

} // namespace gr::nbiot::lte::pusch
