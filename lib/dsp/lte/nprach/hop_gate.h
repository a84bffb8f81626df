// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/nprach/hop_scan.h"
#include "dsp/lte/residual.h"

//! NPRACH formats 0 and 1 (TS 36.211, 10.1.6).
namespace gr::nbiot::lte::nprach {

constexpr int symbol_size = 128;

//! Power that hops as a repetition does, to within a row and a bin of the residual's spectra.
struct hop {
    int64_t middle; //!< in time
    double lowest;  //!< tone's frequency
    int pattern;
};

/*!
 * The hops that end in these rows, with all their tones between these frequencies.
 *
 * The four patterns tile the grid of four tones and four groups as a Latin square. A signal whose
 * level depends only on time, or only on frequency, so gives each the same power, as noise, LTE
 * and NPUSCH do. A pattern passes if it stands out from the other three; or, since other preambles
 * may fill those, from the weakest. Groups are taken as three rows long, which fits both formats.
 */
std::vector<hop> find_hops(const residual& carrier, span rows, double low, double high);

} // namespace gr::nbiot::lte::nprach
