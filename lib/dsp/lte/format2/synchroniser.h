// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/footprint.h"
#include "dsp/lte/format2/tone.h"

#include <optional>

namespace gr::nbiot::lte::format2 {

constexpr int dmrs_sequences = 16, most_slots = 512;

//! A cell's DMRS at one spacing.
struct cell_dmrs {
    int sequence;
    std::vector<int> overlays; //!< k in each slot of a frame: symbol m is turned by k·m/3 cycles
};

//! The DMRS that a burst may have.
struct pilot_space {
    const float* signs; //!< (dmrs_sequences, most_slots), by the slots sent
    std::vector<cell_dmrs> cells;
};

//! A rise in power that may be the start of so many slots of one tone.
struct rise {
    bool narrow;
    int slots;
    int64_t row;
    double centre; //!< within half a tone of its frequency
    float snr;
};

//! The first slots of a likely acknowledgement.
struct sighting {
    tone where;
    int slots;
    float power;
    float llr;

    footprint extent() const;
};

/*!
 * Finds the timing and frequency of a format 2 burst, and then its start.
 *
 * Five of a slot's seven symbols are π/2-BPSK, so their squares are a spectral line whatever the
 * cell, the RNTI and the bit. The line gives the symbol timing and the frequency. Each start near
 * the rise is then tried against the known cells' DMRS, and a short run against any cell's.
 */
std::optional<sighting>
synchronise(const residual& carrier, const rise& seen, const pilot_space& pilots);

} // namespace gr::nbiot::lte::format2
