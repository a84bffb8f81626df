// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/pusch/subtraction.h"
#include "dsp/lte/window_bins.h"

//! The ways to take one carrier out of a block. Each goes on from the time `start`.
namespace gr::nbiot::lte::frontend {

//! How a carrier's place was come by. python/nbiot/lte/types.py describes the fields.
struct placing {
    double leeway_hz;
    bool assumed;
    std::optional<int> lte_prbs;
    std::optional<double> lte_centre_hz;
};

//! About 40 ms of a carrier at 480 ksps. python/nbiot/lte/types.py describes the fields.
struct prb_signal {
    std::optional<int> prb;
    double centre_hz;
    int64_t origin;
    int64_t start;
    Eigen::MatrixXcf samples; //!< (n, antennas)
    Eigen::MatrixXcf noise;   //!< (antennas, antennas)
    std::optional<std::vector<window>> windows;
    bool last;
    Eigen::MatrixXcf window_noise; //!< (antennas², windows), each row by row
    placing place;
};

//! Keeps the carrier's 12 bins of each window, less the phones that lie on them. The rest of LTE is
//! absent there whatever its channel.
prb_signal
cancel_lte(const input_block& block, const pusch::subtraction& lte, int lowest, int64_t start);

//! An ordinary receiver's filter, which leaves LTE's sidelobes in.
class prb_filter
{
public:
    //! It passes a carrier that is up to `cfo_hz` off.
    prb_filter(const band& band, int lowest, double cfo_hz);

    prb_signal operator()(const input_block& block, int64_t start);

    const double cfo_hz;

private:
    double d_centre_hz, d_rate;
    samples::resampler d_resampler;
    int64_t d_since_spur = -3; //!< in blocks, less `spur_memory`. A first burst may hide one.
};

} // namespace gr::nbiot::lte::frontend
