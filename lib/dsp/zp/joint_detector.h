// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/equalizer.h"
#include "dsp/zp/lte_detector.h"

namespace gr::nbiot::zp {

/*!
 * Detects NB-IoT's and LTE's QPSK symbols together, in spectra [symbols][P].
 *
 * LTE's subcarriers far from the tones are soft-decided and subtracted. The near ones and the
 * tones go through expectation propagation. Then NB-IoT is subtracted, and `lte_symbols`
 * [symbols][N] receives LTE's linear estimates from what is left.
 *
 * `silent` marks the subcarriers that LTE is known to leave empty.
 */
void detect_jointly(lte_detector& lte,
                    const cf* spectra,
                    const std::vector<bool>& silent,
                    const tone_grid& grid,
                    cf* lte_symbols);

} // namespace gr::nbiot::zp
