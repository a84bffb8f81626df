// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/demod/synchroniser.h"
#include "dsp/lte/detect/bands.h"
#include "dsp/lte/detect/frame_timing.h"
#include "dsp/lte/footprint.h"

#include <map>

namespace gr::nbiot::lte {

//! A row of the detector's table.
struct integration {
    bool narrow;
    int tones;
    int slots;      //!< added up coherently; a power of two
    float gate;     //!< the LLR of its power from which a run is scanned; 0 scans every run
    bool at_onsets; //!< whether that is of a rise at its start, or only of a level above the noise

    int rows() const { return narrow ? 4 * slots : slots; }
};

//! A run of slots whose pilots are the cell's DMRS.
struct candidate {
    sync estimate;
    frequency_range range; //!< in which the middle of its tones lies
    float llr;             //!< of the pilots and the onset together
    float onset_llr;
    float threshold; //!< that `llr` had to pass

    footprint where() const { return estimate.where(estimate.slots); }
};

/*!
 * Finds NPUSCH format 1 by its DMRS.
 *
 * The statistic is the share s of N pilots' power that one gain explains, at the best timing and
 * frequency. It needs no noise level: in Gaussian noise of any power, −(N − 1)·ln(1 − s) exceeds x
 * with probability exp(−x). The LLR of a rise in power at the run's start is added, as far as the
 * pilots account for it. A short burst needs that, since six of its seven symbols are data.
 *
 * Runs are scanned in the order of their power, and not at all beside a candidate that is as strong
 * as they could be. So of the bursts that overlap in time only the strongest is returned, and the
 * caller searches there again once it has dealt with it.
 *
 * Where the frames' timing is known, runs are scanned at that timing and in their own slot of the
 * frame. Only a strong rise that this leaves unexplained is then scanned at every other.
 */
class detector
{
public:
    detector(const search_space& space, const std::vector<integration>& table);

    //! Of the runs that end within these rows, strongest first.
    std::vector<candidate> detect(const residual& carrier,
                                  span ends,
                                  const std::vector<claim>& claims,
                                  const std::optional<frame_timing>& frames) const;

    //! Whatever they carry: the runs that begin with a rise of 3 dB or more, fill their band and
    //! are not claimed. Strongest first.
    std::vector<footprint>
    strong_onsets(const residual& carrier, span ends, const std::vector<claim>& claims) const;

private:
    class pass;

    struct table_row : integration {
        std::pair<bool, int> shape;
        float threshold;
        float onset_limit; //!< the most that an onset adds to the score
    };

    search_space d_space;
    energy_band d_whole; //!< holds every band
    std::vector<table_row> d_table;
    int d_longest = 0;                                         //!< of its runs, in rows
    std::map<std::pair<bool, int>, std::vector<band>> d_bands; //!< by spacing and tones
};

} // namespace gr::nbiot::lte
