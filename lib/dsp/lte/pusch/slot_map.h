// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

//! Subtracts the LTE phone that lies on NB-IoT's PRB. docs/lte-receiver.md gives the method.
namespace gr::nbiot::lte::pusch {

using frontend::prb_size;

constexpr int dmrs_symbol = 3;

/*!
 * Cuts a grid into LTE's slots, and measures each PRB in each.
 *
 * The prefixes hardly show which symbol begins a slot. The DMRS does: it has the same magnitude on
 * every subcarrier, whatever its sequence, and data is Gaussian. Whatever else is in a PRB makes
 * that magnitude ripple.
 */
struct slot_map {
    //! Without the block, a slot that either end of the grid cuts is left out.
    slot_map(const frontend::band& band,
             const frontend::lte_grid& grid,
             const frontend::input_block* block = nullptr);

    const frontend::band& band;
    const frontend::lte_grid& grid;
    int first_prb, end_prb;  //!< LTE's PRBs that the grid holds
    std::vector<int> starts; //!< the grid's column of each slot's first symbol; it may lie outside

    int slots() const { return starts.size(); }
    bool holds(int prb) const { return first_prb <= prb && prb < end_prb; }
    //! The subcarriers from a PRB upwards.
    const sample* bins(int antenna, int prb, int slot, int symbol = dmrs_symbol) const
    {
        const auto [own, column] = locate(starts[slot] + symbol);
        return &own->y[antenna](prb * prb_size - grid.first, column);
    }
    //! The sample at which a symbol's window opens.
    int window(int slot, int symbol) const
    {
        const auto [own, column] = locate(starts[slot] + symbol);
        return own->windows.starts[column];
    }

    //! Of a bin in the DMRS symbol, summed over the antennas; 0 outside the grid.
    float level(int prb, int slot) const { return at(d_levels, prb, slot); }
    float total_level(int slot) const { return d_totals[slot]; }
    //! The power of noise that would make the ripple. It is 0.43 of the level if there is no DMRS.
    float ripple(int prb, int slot) const { return at(d_ripples, prb, slot); }

private:
    float at(const Eigen::ArrayXXf& values, int prb, int slot) const
    {
        return holds(prb) ? values(prb - first_prb, slot) : 0;
    }
    std::pair<const frontend::lte_grid*, int> locate(int column) const
    {
        const int count = grid.windows.starts.size();
        return column < 0        ? std::pair(&d_margins, column + d_margin)
               : column >= count ? std::pair(&d_margins, column - count + d_margin)
                                 : std::pair(&grid, column);
    }
    void find_slots();

    const int d_margin;
    frontend::lte_grid d_margins; //!< so many symbols before the grid's, then as many after
    Eigen::ArrayXXf d_levels, d_ripples;
    Eigen::ArrayXf d_totals;
};

} // namespace gr::nbiot::lte::pusch
