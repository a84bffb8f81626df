// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/pusch/equaliser.h"

namespace gr::nbiot::lte::pusch {

//! What a phone puts in a PRB in one slot; nothing if none is found there.
std::optional<slot_estimate> estimate_phone(const slot_map& map, int slot, int prb);

//! The same for every slot of a map. A carrier in the guard band has none.
struct subtraction {
    subtraction(const slot_map& map, int lowest);

    const slot_map& map;
    int prb; //!< the nearest to the carrier
    std::vector<std::optional<slot_estimate>> phones;
    Eigen::MatrixXcf bins; //!< (12 · antennas, the grid's symbols); empty if there is no phone
};

//! How often phones lay on the watched PRBs, and how far they were cancelled.
class overlap_meter
{
public:
    //! One block's, of each watched carrier.
    void add(const std::vector<const subtraction*>& all);

    int64_t subframes() const { return d_subframes; }
    //! The mean over the symbols of the phone's power against what is left, noise included.
    std::optional<double> cancelled_db() const;

private:
    int64_t d_subframes = 0, d_symbols = 0;
    double d_sum_db = 0;
    bool d_half_seen = false; //!< the last slot began a subframe
};

} // namespace gr::nbiot::lte::pusch
