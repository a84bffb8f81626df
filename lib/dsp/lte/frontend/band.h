// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <cmath>
#include <optional>

//! The `lte` receiver's first half: from a recording's samples to each NB-IoT carrier's baseband.
namespace gr::nbiot::lte::frontend {

constexpr int prb_size = 12;
constexpr double spacing_hz = 15e3, prb_hz = prb_size * spacing_hz, baseband_rate = 480e3;
constexpr double largest_cfo_hz = 50e3;
constexpr int block_slots = 80;

struct carrier_settings {
    double sample_rate;
    double offset_hz; //!< LTE's centre if `lte_prbs` is given, or else NB-IoT's
    std::optional<int> lte_prbs, prb;
    std::optional<double> max_cfo_hz;
    int antennas;
};

/*!
 * The subcarriers of a recording, and the rate at which they are worked on.
 *
 * Subcarrier 0 is the lowest of PRB 0, and the guard bands continue the count. A carrier given by
 * its offset is the only PRB of its band. A carrier is named by its lowest subcarrier.
 */
struct band : carrier_settings {
    //! Throws std::invalid_argument, with a line for the user, if the settings are impossible.
    //! Those that a search has found need no such check.
    explicit band(const carrier_settings& settings, bool checked = true);

    int subcarriers;            //!< of the whole LTE carrier
    std::optional<int> carrier; //!< NB-IoT's, if it is known
    //! Whether these PRBs are LTE's whole carrier. If not, they only follow its raster.
    bool knows_centre;
    double cfo_limit_hz;
    double expected_cfo_hz = 0;
    int slots_a_block = block_slots;
    int fft_size;           //!< the working rate is 15 kHz times this
    double shift_hz = 0;    //!< the recording's frequency that the resampler moves to 0 Hz
    int first, end;         //!< the subcarriers that both the recording and the FFT hold
    int first_prb, end_prb; //!< the whole PRBs among them

    double rate() const { return fft_size * spacing_hz; }
    int slot_size() const { return fft_size * 15 / 2; }
    int half_prefix() const { return std::lround(fft_size * 4.5 / 128); }
    bool may_cut_lte() const { return !knows_centre || first > 0 || end < subcarriers; }
    //! In the recording.
    double frequency_hz(double subcarrier) const
    {
        return offset_hz + (subcarrier - (subcarriers - 1) / 2.0) * spacing_hz;
    }
    double centre_hz(int lowest) const { return frequency_hz(lowest + (prb_size - 1) / 2.0); }
};

} // namespace gr::nbiot::lte::frontend
