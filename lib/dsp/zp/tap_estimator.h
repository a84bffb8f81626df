// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

struct tap_estimate {
    std::vector<cd> taps;
    double noise_power;
};

/*!
 * Least-squares taps from spectra [symbols][P] that hold only LTE and noise, and LTE's symbols
 * [symbols][N]. The padding makes the normal equations exactly Toeplitz.
 *
 * For soft decisions, `variances` holds each subcarrier's variance summed over the symbols; the
 * fit is then one step of expectation-maximisation.
 */
tap_estimate estimate_taps(const cf* spectra,
                           const cf* lte_symbols,
                           size_t symbols,
                           geometry shape,
                           int count,
                           const double* variances);

} // namespace gr::nbiot::zp
