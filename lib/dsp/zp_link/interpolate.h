// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

namespace gr::nbiot::zp {

/*!
 * Reads symbols of `size` samples that start between the samples of a full-band signal.
 *
 * Each is shifted in a DFT that reaches 0.75 to 2 symbols beyond both of its ends. What lies
 * outside the signal counts as zero.
 */
void interpolate(
    const cf* signal, long length, const std::vector<double>& starts, int size, cf* symbols);

} // namespace gr::nbiot::zp
