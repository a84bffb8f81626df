// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/periodogram.h"
#include "dsp/lte/frontend/prefix_correlation.h"

#include <utility>

namespace gr::nbiot::lte::frontend {

//! Where the cyclic prefixes of a block end.
struct symbol_timing {
    std::vector<int> prefix_ends;
    //! Seven of them from each of the subframes whose prefixes are loudest, the loudest first.
    std::vector<int> probes;
    double cfo_hz; //!< within half a subcarrier
    //! Whether the signal is wider than one PRB, or lies outside NB-IoT's. If not, it may be
    //! either.
    bool is_lte;
};

/*!
 * Follows the symbol timing from the cyclic prefix, subframe by subframe.
 *
 * The half-subcarrier shift makes a prefix the negative of its symbol's tail. So for each
 * millisecond and each slot timing τ, on a raster of 1.92 MHz,
 *
 *     ρ(τ) = mean over the 14 prefixes of x(t + T)·x*(t), over the mean of |x|²
 *
 * peaks at LTE's timing, with phase π + 2π·cfo·T. NB-IoT has a prefix too, so the share of the
 * power that it may hold is taken from |ρ|. The rest is scored against the spread of ρ over all τ.
 * A loud PRACH, which has no such prefix, so counts for no more than a silent subframe.
 *
 * The Viterbi algorithm then finds the best path of τ. A step to the next τ follows the clock's
 * drift, and a jump to any other follows dropped samples. It holds still where LTE is silent.
 */
class prefix_sync
{
public:
    explicit prefix_sync(const band& band) : d_band(band) {}

    std::optional<symbol_timing> find(const input_block& block, const periodogram& spectra);
    //! The stream has a gap, after which the timing is unknown.
    void restart() { d_last.reset(); }

    //! How often LTE's timing jumped since the last call, and the time of the first jump.
    struct jumps {
        int count = 0;
        int64_t first_time = 0;
    };
    jumps take_jumps() { return std::exchange(d_jumps, {}); }

private:
    struct fix {
        int64_t time; //!< at 480 ksps
        int timing;
    };

    void score(int subframe, float share);
    std::vector<int> best_path() const;
    symbol_timing symbols_along(const input_block& block,
                                const std::vector<int>& path,
                                const std::vector<bool>& seen) const;
    void note(fix seen);

    const band& d_band;
    Eigen::ArrayXXf d_magnitudes, d_scores; //!< (timing, subframe)
    std::vector<subframe_means> d_means;
    std::optional<fix> d_last;
    jumps d_jumps;
};

} // namespace gr::nbiot::lte::frontend
