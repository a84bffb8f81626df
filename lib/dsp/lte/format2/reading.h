// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/format2/tone.h"

namespace gr::nbiot::lte::format2 {

constexpr int slots_per_repetition = 4;
//! No share counts for more, since a transmitter's own distortion lies about 15 dB down.
constexpr double greatest_share = 0.98;

//! What may have been sent, (slots, 7). It is 0 for the symbols that are left out.
using grid = std::vector<sample>;

//! The least-squares fit to the symbols of one coherent block.
struct block_fit {
    int first, end; //!< symbols
    antenna_vector gains;
    double count, energy; //!< of the symbols that are not left out

    double explained() const { return count * gains.squaredNorm(); }
};

//! The antennas' maximum-ratio sum, in the grid's phase and with their level of noise.
struct combination {
    std::vector<block_fit> blocks;
    std::vector<sample> values;
    std::vector<float> amplitudes; //!< of each symbol's block
};

/*!
 * A tone's symbols, and what is taken to have been sent in them.
 *
 * Each of A antennas has one unknown gain in each coherent block. These explain a share s of the
 * block's power. With N symbols in Gaussian noise of any level, −(A·N − (A + 1)/2)·ln(1 − s) is
 * very nearly a gamma variable of shape A, and the blocks' add up.
 */
struct reading {
    tone where;
    std::vector<int> times; //!< of each slot sent, in slots from the burst's start
    int coherent;           //!< the most slots in a coherent block. A pause ends one too.
    int antennas;
    std::vector<sample> symbols; //!< (antennas, slots, 7), without the π/2 rotation
    grid sent;

    reading(const residual& carrier, tone where, std::vector<int> times, int coherent, grid sent);

    int slots() const { return times.size(); }
    int size() const { return slots() * symbols_per_slot; }
    int slot_size() const { return where.narrow ? 4 * wide_slot_size : wide_slot_size; }
    double end() const { return std::ceil(where.start + (times.back() + 1) * slot_size()); }
    int first_dmrs() const { return where.narrow ? 0 : 2; }
    bool is_data(int symbol) const
    {
        return unsigned(symbol % symbols_per_slot - first_dmrs()) >= dmrs_symbols;
    }
    sample at(int antenna, int symbol) const { return symbols[antenna * size() + symbol]; }

    //! Runs of these slots, at most so long, with no pause in them.
    std::vector<span> unbroken(span within, int longest) const;
    std::vector<block_fit> fit(span within) const;
    //! The energy that all the blocks' gains explain.
    double explained() const;
    combination combine() const;
    //! −ln of the probability that Gaussian noise fits so well in these slots.
    double llr(span within) const;

    /*!
     * Takes the grid and the frequency that fit best, and returns the grid's index. It searches
     * within the reach, and at least a coherent block's main lobe.
     *
     * All leave out the same symbols. `choices` is for each the logarithm of how many are like it.
     */
    int match(const std::vector<grid>& grids, const std::vector<double>& choices, double reach_hz);

    //! If what is taken as sent is a NACK: finds the bit, the timing and the frequency.
    bool demodulate(const residual& carrier, double timing_reach, double reach_hz);
    //! Leaves out the symbols that were left silent for LTE's sounding, if the burst shows that.
    void drop_srs();
    //! At 3.75 kHz, takes the frequency that fits a slot's symbols. The slots keep their phases.
    void retune_within_slots(const residual& carrier);
};

} // namespace gr::nbiot::lte::format2
