// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/allocation.h"

#include <cmath>

namespace gr::nbiot::lte {

//! When a cell's subframes begin.
struct frame_timing {
    double time;  //!< at which a frame begins
    double slack; //!< how far from its time a burst may start

    //! The first of this spacing's slots, counted from `time`, that may start at or after this.
    int64_t slot_after(const allocation& shape, double earliest) const
    {
        return int64_t(std::ceil((earliest - slack - time) / shape.slot_size()));
    }

    double earliest_start(const allocation& shape, int64_t slot) const
    {
        return time + double(slot) * shape.slot_size() - slack;
    }
};

} // namespace gr::nbiot::lte
