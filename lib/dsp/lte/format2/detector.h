// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/detect/energy_map.h"
#include "dsp/lte/format2/synchroniser.h"

namespace gr::nbiot::lte::format2 {

//! What to look for at one spacing.
struct search {
    bool narrow;
    double lowest, highest;   //!< frequencies of a tone
    std::vector<int> lengths; //!< of the runs, in slots; powers of two, shortest first
    std::vector<cell_dmrs> cells;
};

/*!
 * Finds acknowledgements. Only a rise in power that is no wider than a tone, on one side at least,
 * reaches the synchroniser. So bursts on adjacent tones are found from the outside in.
 */
class detector
{
public:
    //! `cfo` is the carrier's frequency error, and `signs` are those of a `pilot_space`.
    detector(double cfo, const std::vector<search>& searches, std::vector<float> signs);

    //! Of the runs that end within these rows, strongest first. A run counts as half as long again,
    //! since its start is in doubt.
    std::vector<sighting>
    detect(const residual& carrier, span ends, const std::vector<claim>& claims) const;

private:
    struct scan : search {
        std::vector<double> centres;
        std::vector<energy_band> bands;
    };

    struct gated_rise : rise {
        const scan* in;
        footprint extent;
    };

    void add_rises(const residual& carrier,
                   const energy_map& energy,
                   const scan& own,
                   int slots,
                   span ends,
                   std::vector<gated_rise>& rises) const;

    double d_cfo;
    std::vector<float> d_signs;
    std::vector<scan> d_scans;
    energy_band d_whole; //!< holds every band
    int d_longest = 0;   //!< of the runs, in rows
};

} // namespace gr::nbiot::lte::format2
