// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/prefix_sync.h"
#include "dsp/lte/frontend/spectrum_scan.h"

#include <map>

namespace gr::nbiot::lte::frontend {

/*!
 * Finds which PRBs an LTE uplink uses, anywhere in a recording.
 *
 * The prefixes give its symbols and its subcarriers. Its power is level within each PRB, so of the
 * 12 ways to group the subcarriers, the raster of PRBs is that with the least
 *
 *     Σ over slots and PRBs of ln(arithmetic mean of the powers ÷ their geometric mean).
 *
 * An uplink has one symbol in each slot, its DMRS, whose magnitude is flat across a PRB where that
 * of the data is not. A downlink has none. A PRB is LTE's if it is loud and flat in that symbol.
 * The evidence adds up from look to look, since a cell may leave PRBs idle for long.
 */
class lte_survey
{
public:
    explicit lte_survey(double sample_rate);

    //! Up to 40 ms of one antenna.
    void look(const signal& samples);
    //! From the lower edge of the lowest PRB that was used to the upper edge of the highest.
    std::optional<frequency_span> extent() const;

private:
    struct evidence {
        float slots = 0, flatness = 0;
    };

    void process(const input_block& block);
    bool adopt_raster(double edge_hz, int weight);

    const band d_band;
    conditioner d_conditioner;
    double d_edge_hz = 0; //!< the lower edge of the PRB that is counted as 0
    int d_weight = 0;     //!< the DMRS that showed this raster last
    std::map<int, evidence> d_prbs;
};

} // namespace gr::nbiot::lte::frontend
