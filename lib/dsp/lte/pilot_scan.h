// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <vector>

//! The search for DMRS at every timing and frequency: a matched filter, then an FFT across slots.
namespace gr::nbiot::lte {

//! The timings to try: `timings` of them, `step` apart, fill a slot.
struct timing_grid {
    std::ptrdiff_t first;
    int slots, timings, step;
};

//! The correlation at each slot and timing. Slot n takes template n mod `templates`.
void match_pilots(const signal& baseband,
                  const timing_grid& grid,
                  const sample* waveforms,
                  int templates,
                  int length,
                  sample* out);

struct pilot_peak {
    float power;     //!< |Σ weight × correlation × exp(−j2π·frequency·slot)|²
    int timing;      //!< index in the grid
    float frequency; //!< turns a slot, 0 to 1
};

//! Adds up a run of slots coherently and finds the best timing and frequency.
class coherent_sum
{
public:
    //! `slots` is a power of two.
    coherent_sum(const sample* weights, int slots, int timings);

    //! `correlations` is (slots, timings).
    pilot_peak peak(const sample* correlations);

private:
    std::vector<sample> d_weights, d_twiddles;
    int d_timings;
    std::vector<float> d_re, d_im, d_best;
};

} // namespace gr::nbiot::lte
