// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/residual.h"

namespace gr::nbiot::lte {
struct replica;
}

//! NPUSCH format 2: an acknowledgement.
namespace gr::nbiot::lte::format2 {

constexpr int dmrs_symbols = 3;

//! A single tone's timing and frequency.
struct tone {
    bool narrow; //!< 3.75 kHz rather than 15 kHz
    double start;
    double frequency;
    //! The cycles that a 3.75 kHz tone misses in each slot's silence. They go by its subcarrier,
    //! which the frequency does not tell while the carrier's centre is unknown.
    double silence_cycles;
};

//! Each whitened branch's symbols, (antennas, slots, 7), with the π/2 rotation still on them.
void read_symbols(const residual& carrier, const tone& where, int slots, sample* values);

struct reading;

//! The burst as it was received.
replica remodulate(const reading& burst, const residual& carrier);

} // namespace gr::nbiot::lte::format2
