// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/prb_bins.h"

namespace gr::nbiot::lte {

//! In subcarriers. LTE users within each distance of a PRB get a frequency correction of their own.
constexpr int near_users = 3 * max_tones, far_users = 12 * max_tones;

//! Adjacent subcarriers of LTE's FFT, (windows, columns), among which a PRB lies.
struct neighbourhood {
    const sample* spectra;
    int columns;
    int prb_column; //!< of the PRB's lowest bin
    int fft_size;
};

/*!
 * Removes what LTE leaks into the empty bins because its frequency is not quite the FFT's.
 *
 * To first order, subcarrier j adds ε·Y_j·(π/N)·(cot(π·(j − k)/N) − i) to bin k. The error ε is
 * fitted for the near and the far subcarriers on each side, which may belong to different users.
 */
void remove_user_offsets(const prb_bins& bins, const neighbourhood& around);

} // namespace gr::nbiot::lte
