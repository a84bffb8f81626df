// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/piece.h"

namespace gr::nbiot::lte {

/*!
 * A piece's log-likelihood ratios, (slots, bits a slot). Positive means 0.
 *
 * Where LTE was cancelled they come from the MMSE solution on the empty bins, which also says how
 * far each chip can be trusted: LTE's prefix hides some of them. Each further round feeds the
 * constellation's view of the chips back to that solution (expectation propagation).
 */
std::vector<float> soft_bits(const piece& run, int rounds);

} // namespace gr::nbiot::lte
