// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/allocation.h"
#include "dsp/lte/detect/energy_map.h"
#include "dsp/lte/detect/pilot_scan.h"

#include <optional>

namespace gr::nbiot::lte {

//! One shape of burst at one coarse frequency: what a matched filter can search at once.
struct band {
    allocation shape;
    double centre;
    double reach; //!< how far from the centre a signal may lie that the next band would hold better
    bool pull_in; //!< whether it lies beyond the stated frequency error
    energy_band energy;

    //! The pilot's waveform in each slot of a frame; for a single tone, just the tone.
    std::vector<sample> waveforms;
    int length;
    int offset; //!< from a slot's start to the waveform's
};

//! The bands that cover a search space's allocations of one shape.
std::vector<band> bands_for(const search_space& space, bool narrow, int tones);

//! The best timing and frequency of a run.
struct scan_peak {
    float power; //!< see `pilot_peak`
    double start;
    int frame_slot;
    double cycles_per_slot; //!< by which the pilots turn
};

//! One band's correlations for runs of up to so many slots, made when first needed.
class matched_band
{
public:
    //! The first slot's timings cover `starts`, `step` samples apart. `slots` is a power of two.
    matched_band(const band& where, const residual& carrier, span starts, int slots, int step);

    const band& where() const { return d_where; }
    //! Takes the first slot to be this one of its frame, from now on.
    void set_frame_slot(int frame_slot);

    //! Of the run that starts so many slots after the first.
    scan_peak peak(coherent_sum& sum, int first);

private:
    const band& d_where;
    const residual& d_carrier;
    int64_t d_first;
    int d_step, d_frame_slot = 0;
    correlations d_matched;
    std::vector<int> d_held; //!< the slot in each place of a ring, or −1
};

} // namespace gr::nbiot::lte
