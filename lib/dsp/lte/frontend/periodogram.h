// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

namespace gr::nbiot::lte::frontend {

//! The spectrum of each millisecond of a block, from one slot before it, with no timing known.
class periodogram
{
public:
    periodogram(const band& band, const input_block& block);

    int subframes() const { return d_powers.cols(); }
    //! The most of a subframe's mean power that one NB-IoT carrier can account for.
    float carrier_share(int subframe, float mean_power) const;
    //! Whether other PRBs' sidelobes matter to an ordinary receiver of this carrier.
    bool leaks_into(int lowest) const;
    //! Whether this carrier holds the loudest signal, or a fair part of it.
    bool is_loudest(int lowest) const;

private:
    //! The power of these subcarriers in each subframe.
    Eigen::ArrayXf sum(int first, int end) const;

    const band& d_band;
    Eigen::ArrayXXf d_powers; //!< (subcarrier − band.first, subframe)
    Eigen::ArrayXXf d_prbs;   //!< (subframe, PRB − band.first_prb)
    Eigen::ArrayXf d_carrier;
    float d_noise; //!< in a PRB, as the guard band shows it; or 0
};

} // namespace gr::nbiot::lte::frontend
