// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/format2/reading.h"

#include <map>
#include <optional>

namespace gr::nbiot::lte::format2 {

//! A burst, as far as its DMRS shows it. Its data are left out.
struct pilots : reading {
    //! Each known cell, and slot of its frame, in which a burst with this DMRS starts.
    std::vector<std::pair<int, int>> origins;
    double choices; //!< the logarithm of the number of such grids that were tried
};

//! The DMRS that a burst may have at one spacing.
struct dmrs_table {
    std::vector<float> signs;                 //!< as in a `pilot_space`
    std::map<int, std::vector<int>> overlays; //!< by cell id, as in a `cell_dmrs`

    //! Under each known cell's DMRS, and under any sequence with the overlays that it shows.
    pilots match(reading symbols, double reach_hz) const;
};

//! The slots sent until the DMRS first drops by 6 dB at once, if that is after these.
std::optional<int> first_pause(const pilots& burst, int after);

//! What was sent, as far as it is known.
struct sender {
    reading nack;               //!< as it is sent for NACK; or if that is unknown, for either bit
    std::optional<int> cell_id; //!< none if no known cell's DMRS fits, or several do
    std::optional<int> rnti;    //!< none if no known device fits. The bit is then unknown too.
    double choices;             //!< the logarithm of the number of such grids that were tried
};

/*!
 * Which of each cell's known devices sent a burst.
 *
 * The scrambling is linear in its seed. With that of RNTI 0 removed, every repetition so carries
 * the same 16 signs: the product of the RNTI's, the frame parity's and the bit's. Those 16 are all
 * that tells one device from another, however often they are repeated.
 */
sender identify(const pilots& burst, const std::map<int, std::vector<int>>& rntis);

} // namespace gr::nbiot::lte::format2
