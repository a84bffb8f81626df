// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/footprint.h"
#include "dsp/lte/nprach/hop_gate.h"

namespace gr::nbiot::lte::nprach {

//! Four steady tones, one after another, that may be a repetition of a preamble.
struct repetition {
    footprint where; //!< of the first tone, for the whole time
    int format;
    int first_tone; //!< in subcarriers above the lowest
    float llr;
};

/*!
 * Fits a start and a frequency to each hop, for each format, and keeps those that reach
 * `least_llr` and that the claims do not explain.
 *
 * Each group has its own gain on each independent branch, k in all. With s the share that they
 * explain of a group's N looks at the 15 kHz about its tone, noise gives r = −N·ln(1 − s) a mean
 * of 1. The LLR is Chernoff's bound on its gamma distribution, k·(r − 1 − ln r).
 */
std::vector<repetition> fit_repetitions(const residual& carrier,
                                        const std::vector<hop>& hops,
                                        const std::vector<claim>& claims,
                                        float least_llr);

} // namespace gr::nbiot::lte::nprach
