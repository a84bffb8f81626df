// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

namespace gr::nbiot::lte::frontend {

//! In subcarriers. LTE users within this distance of a PRB get a frequency correction.
constexpr int far_users = 12 * prb_size;

/*!
 * Removes what LTE leaks into the empty bins because its frequency is not quite the FFT's.
 *
 * To first order, subcarrier j adds ε·Y_j·(π/N)·(cot(π·(j − k)/N) − i) to bin k. The error ε is
 * fitted for the near and the far subcarriers on each side, which may belong to different users.
 * `grid` is one antenna's, (subcarriers, symbols).
 */
void remove_user_offsets(prb_bins& bins,
                         const Eigen::MatrixXcf& grid,
                         int row_of_prb,
                         int fft_size);

} // namespace gr::nbiot::lte::frontend
