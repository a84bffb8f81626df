// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

namespace gr::nbiot::lte::frontend {

/*!
 * Removes the image w·x* that a radio's IQ imbalance adds to x.
 *
 * Where a quiet subcarrier Y faces a loud mirror M, Y = w·M + noise, so w is a weighted
 * least-squares fit. Its error leaves a small share of the noise, however loud LTE is. The usual
 * estimate, from the mean of x², would leave an image of its own 40 to 50 dB below LTE.
 */
class iq_corrector
{
public:
    explicit iq_corrector(const band& band) : d_band(band), d_antennas(band.antennas) {}

    //! The windows come in runs of seven, each from one subframe.
    void estimate(const input_block& block, const fft_windows& windows);
    //! Valid until the next call.
    input_block corrected(input_block block);

private:
    struct fit {
        std::complex<double> correlation;
        double magnitudes = 0, weight = 0;
        std::vector<sample> samples;
    };

    const band& d_band;
    std::vector<fit> d_antennas;
};

} // namespace gr::nbiot::lte::frontend
