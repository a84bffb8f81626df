// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/allocation.h"

namespace gr::nbiot::lte {

//! Weights for the bins of a slot's 240-point DFT, under which white noise reads as its variance.
struct band_filter {
    int first_bin; //!< may be negative
    std::vector<float> weights;

    static band_filter of_tone(double centre, double spacing);
    static band_filter flat(double centre, double width);
};

//! One shape of burst at one coarse frequency: what a matched filter can search at once.
struct band {
    //! Those that could lie here, nearest first. None if the band is only there for comparison.
    std::vector<allocation> allocations;
    allocation shape;
    double centre;
    double reach; //!< how far from the centre a signal may lie
    double max_cfo;
    band_filter filter;

    //! The pilot's waveform in each slot of a frame; for a single tone, just the tone.
    std::vector<sample> waveforms;
    int length;
    int offset; //!< from a slot's start to the waveform's
    int step;   //!< between the timings that are tried
};

//! Bands that cover these allocations at any frequency error up to `max_cfo`.
struct band_plan {
    band_plan(const std::vector<allocation>& allocations, double max_cfo);

    //! Those of a single tone are evenly spaced and in order.
    std::vector<band> several, wide, narrow;
    //! Of the carrier's twelve subcarriers, which show the noise floor.
    std::vector<band_filter> subcarriers;
    //! The score, in nats, that noise reaches somewhere every few seconds.
    float threshold;
};

} // namespace gr::nbiot::lte
