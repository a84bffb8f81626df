// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

namespace gr::nbiot::lte::frontend {

//! In subcarriers. LTE users within this distance of a PRB get a frequency correction.
constexpr int far_users = 16 * prb_size;

/*!
 * Removes what LTE leaks into the empty bins because its frequency is not quite the FFT's.
 *
 * To first order, subcarrier j adds ε·Y_j·(π/N)·(cot(π·(j − k)/N) − i) to bin k. The error ε is
 * fitted for each PRB nearby and for groups of those further off, as each may be another user's.
 * `grid` is one antenna's, (subcarriers, symbols). False if the leakage was too slight to remove.
 */
bool remove_user_offsets(prb_bins& bins,
                         const Eigen::MatrixXcf& grid,
                         int row_of_prb,
                         int fft_size);

} // namespace gr::nbiot::lte::frontend
