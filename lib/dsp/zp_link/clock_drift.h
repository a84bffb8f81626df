// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

struct drift_fit {
    double drift; //!< The samples by which each symbol is longer than it should be.
    double llr;   //!< The log-likelihood ratio of this drift against none.
};

/*!
 * The sample clock's error, from the spectra of symbols that were sent alike at these times.
 *
 * A delay tilts the phase of two symbols' cross-spectrum. Only the size of its sum is used, so a
 * frequency error and a symbol's sign do not matter. The reach is 5 samples from first to last.
 */
drift_fit estimate_drift(const std::vector<buffer>& spectra, const std::vector<int>& times);

} // namespace gr::nbiot::zp
