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
    //! Brings so many of the strongest to the front, in order.
    static void rank_strongest(std::vector<ranked>& ranking, int count);
    //! Adds the first columns to the trial, unless it has them.
    void take_first(const std::vector<ranked>& ranking, int count);

    const int d_bins, d_padding;
    const samp_settings d_settings;
    column_fit d_fit;
    std::vector<int> d_allowed, d_held, d_trial, d_accepted;
    std::vector<ranked> d_by_correlation, d_by_weight;
    int d_ranked = 0; //!< how many at the front of `d_by_correlation` are in order
    std::vector<std::complex<float>> d_residual;
    double d_explained = 0; //!< By d_held.
};

} // namespace gr::nbiot::recovery
