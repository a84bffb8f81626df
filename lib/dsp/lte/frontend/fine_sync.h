// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/prefix_sync.h"

namespace gr::nbiot::lte::frontend {

/*!
 * Settles what the prefix leaves open, from the FFT of the probe symbols.
 *
 * The prefix gives the frequency within a subcarrier. LTE's power steps only at the edges of PRBs,
 * which gives the whole subcarriers. The windows then open where the empty bins hold least.
 */
class fine_sync
{
public:
    explicit fine_sync(const band& band) : d_band(band) {}

    //! Takes each block's timing. True if the slow estimates are due: in the first four blocks of a
    //! lock, and then in every eighth.
    bool follow(const symbol_timing& timing);
    void find_whole_subcarriers(const input_block& block, const symbol_timing& timing);
    void find_advance(const input_block& block, const symbol_timing& timing);
    void restart() { d_age = -1; }

    fft_windows windows(std::vector<int> prefix_ends) const;

private:
    static constexpr int reach = 4; //!< subcarriers, for 50 kHz and half of one

    const band& d_band;
    int d_age = -1;
    bool d_is_lte = false;
    bool d_intruded = false; //!< whether LTE has been seen in the carrier's nominal place
    double d_fraction_hz = 0;
    int d_whole = 0;
    int d_advance = 0; //!< samples by which a window opens before its prefix ends
    Eigen::Array<float, 2 * reach + 1, 1> d_edges;
};

} // namespace gr::nbiot::lte::frontend
