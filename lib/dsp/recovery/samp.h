// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/recovery/column_fit.h"

namespace gr::nbiot::recovery {

struct samp_settings {
    int max_size;    //!< The last stage's size.
    double min_gain; //!< A stage must explain this many times the residual's energy per row.
    double ridge;    //!< Steadies the weights that rank nearly parallel columns.
};

/*!
 * Sparsity adaptive matching pursuit (Do, Gan, Nguyen and Tran, 2008) with a step of one,
 * over chosen columns of column_fit's matrix.
 *
 * A stage of size L adds the L columns most like the residual to those it holds, keeps the
 * L of largest weight, and repeats while the residual shrinks. The pursuit halts at the
 * first stage that gains too little on the one before, and returns that earlier one.
 */
class samp
{
public:
    static constexpr int largest_size = column_fit::max_columns / 2;

    samp(int bins, int padding, const samp_settings& settings);

    //! The columns chosen among those `allowed`, for y with these correlations and energy.
    const std::vector<int>&
    pursue(const std::complex<float>* correlation, double energy, const bool* allowed);

private:
    struct ranked {
        float strength;
        int column;
    };

    void run_stage(int size);
    void correlate_residual();
    //! Appends the strongest `count` of the ranking to d_trial.
    void take_strongest(std::vector<ranked>& ranking, int count);

    const int d_bins, d_padding;
    const samp_settings d_settings;
    column_fit d_fit;
    std::vector<int> d_allowed, d_held, d_trial, d_accepted;
    std::vector<ranked> d_by_correlation, d_by_weight;
    std::vector<std::complex<float>> d_residual;
    double d_explained = 0; //!< By d_held.
};

} // namespace gr::nbiot::recovery
