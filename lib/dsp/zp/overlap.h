// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/equalizer.h"
#include "dsp/zp/expectation_propagation.h"
#include "dsp/zp/lte_channel.h"

namespace gr::nbiot::zp {

/*!
 * The small problem where the two signals overlap: NB-IoT's tones, then LTE's near subcarriers,
 * in white noise. Its matrices are set up once a frame.
 */
class overlap
{
public:
    overlap(const lte_channel& channel,
            const std::vector<int>& subcarriers,
            const tone_grid& grid,
            double noise_power);

    /*!
     * Decides one symbol and writes its tones to the grid. `matched` holds the tones' bins, then
     * the subcarriers' matched-filter outputs.
     */
    void detect(size_t symbol, const cd* matched);

    //! The posterior means of the tones' received bins, after `detect`.
    const cd* tone_means() const { return d_best_means.data(); }

private:
    void start_from(const cd* matched);
    bool tones_are_certain() const;
    double residual_energy(const cd* matched);
    void write_cleaned_bins(size_t symbol, const cd* matched) const;
    void write_beliefs(size_t symbol) const;

    const tone_grid& d_grid;
    int d_order;
    double d_noise_power;
    std::vector<double> d_prior_powers;
    std::vector<cd> d_gram;
    std::vector<cd> d_posterior; //!< Covariance under Gaussian priors
    std::vector<cd> d_gains;
    std::vector<cd> d_inverse_gains;
    std::vector<cd> d_means;
    std::vector<cd> d_best_means;
    std::vector<cd> d_residual;
    std::vector<double> d_real_mean;
    std::vector<double> d_real_covariance;
    std::vector<double> d_real_precision;
    std::vector<expectation_propagation::belief> d_best_beliefs;
    expectation_propagation d_propagation;
};

} // namespace gr::nbiot::zp
