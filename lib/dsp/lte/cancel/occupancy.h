// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

#include <array>

namespace gr::nbiot::lte::frontend {

//! How many subcarriers of each guard band are looked at.
constexpr int guard_reach = 3 * prb_size;

//! A carrier that is worth watching.
struct sighting {
    int lowest;
    //! Up to 1 if it stays empty; 2 if a signal stands in it, and 3 if that has fewer tones than
    //! LTE sends; 4 if it is a hole between LTE's PRBs.
    float rank;
    bool sure = false; //!< whether it holds a few tones, where or for as long as LTE would not
};

/*!
 * Says where NB-IoT may be, when its PRB is not given.
 *
 * LTE sends on whole PRBs, and mostly on several. So a PRB is LTE's in a slot if it is flat and has
 * its neighbour's level, and it is empty if that is seldom so. An idle carrier has many empty PRBs:
 * then only those beside LTE are named, where its sidelobes would hide a burst from this test, and
 * those in which something stands out.
 */
class occupancy
{
public:
    explicit occupancy(const band& band);

    //! `aligned` says whether the grid's windows follow a prefix.
    std::vector<sighting> operator()(const lte_grid& grid, bool aligned);
    //! In the last grid: whether LTE used this PRB, and whether a few tones stood in a hole in LTE.
    bool was_used(int prb) const { return !d_empty[prb - d_band.first_prb]; }
    bool saw_carrier() const { return d_saw_carrier; }
    //! Whether LTE has sent in this PRB in the last seconds, and it is no hole now.
    bool is_visited(int prb) const { return d_visited[prb - d_band.first_prb]; }

private:
    Eigen::Array<bool, Eigen::Dynamic, 1> empty_prbs(const Eigen::ArrayXXf& quarters, float noise);
    std::optional<int> guard_carrier(const Eigen::ArrayXXf& outwards, int& gap) const;

    const band& d_band;
    Eigen::ArrayXf d_used; //!< slots in which each PRB was LTE's, lately
    Eigen::Array<bool, Eigen::Dynamic, 1> d_empty, d_visited;
    bool d_saw_carrier = false;
    float d_busy = 0; //!< slots in which any was
    //! The same two over about 2 s, and with PUCCH.
    Eigen::ArrayXf d_visits;
    float d_long_busy = 0;
    //! Subcarriers between LTE and the carrier in each guard band.
    std::array<int, 2> d_gaps;
};

} // namespace gr::nbiot::lte::frontend
