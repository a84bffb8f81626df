// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/demod/coherent_block.h"

namespace gr::nbiot::lte {

/*!
 * A coherent block's log-likelihood ratios, (slots, bits a slot). Positive means 0.
 *
 * Where LTE was cancelled they come from the MMSE solution on the empty bins, which also says how
 * far each pre-DFT symbol can be trusted: LTE's prefix hides some of them. Each further round feeds
 * the constellation's view of the symbols back to that solution (expectation propagation).
 * Elsewhere further rounds estimate the channel from the soft decisions too.
 */
std::vector<float> soft_bits(coherent_block block, int rounds);

} // namespace gr::nbiot::lte
