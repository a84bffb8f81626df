// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp_link/pilots.h"

#include <map>
#include <optional>

namespace gr::nbiot::zp {

//! Where a frame's symbols lie, of those that both signals share.
struct frame_plan {
    geometry shape;
    std::vector<int> times;                //!< each row's place in the frame
    std::vector<int> pilot_rows;           //!< rising; all others carry data
    std::map<int, std::vector<cf>> pilots; //!< for each number of tones, [pilot rows][tones]
};

struct fast_path_result {
    support run;
    pilot_fit channel;
    std::vector<cf> symbols;      //!< the data rows' MMSE estimates, [rows][tones]
    std::vector<float> soft_bits; //!< two for each
};

/*!
 * The likelihood search, the pilots' fit and the MMSE equaliser, without whitening the whole frame.
 *
 * A few symbols usually show the support, and the rest needs z = R⁻¹·Y on those bins alone. Nothing
 * is returned unless the support's log-likelihood ratio reaches `least_llr`.
 */
std::optional<fast_path_result> linear_fast_path(const frame_plan& plan,
                                                 const cf* samples,
                                                 const std::vector<cd>& taps,
                                                 double noise_power,
                                                 const std::vector<int>& sizes,
                                                 double least_llr);

} // namespace gr::nbiot::zp
