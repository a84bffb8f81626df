// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

namespace gr::nbiot::zp {

/*!
 * The power of a signal's correlation with a flat chirp, at each of its `length` delays.
 *
 * The spectrum is clipped first, which takes NB-IoT and DC down to the level of the rest. Noise of
 * any level gives a mean of 1. What lies beyond the signal counts as zero.
 */
void chirp_profile(
    const cf* signal, long length, const cf* chirp, int chirp_length, float* profile);

} // namespace gr::nbiot::zp
