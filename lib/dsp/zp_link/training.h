// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/dft.h"
#include "dsp/zp_link/clock_drift.h"

#include <Eigen/Core>

#include <optional>

namespace gr::nbiot::zp {

//! A timing error of so many samples does no harm: that much of a symbol's edges is left out.
constexpr int timing_guard = 8;

//! What the training symbols show, at the input's own scale.
struct training_fit {
    int shift; //!< From the symbols' first sample to the first tap.
    double cfo_rad_per_symbol;
    bool flag_negated;
    cd dc;
    double dc_variance;
    double noise_power;
    std::vector<cd> taps;
    double edge_residual_power; //!< The power that the taps leave in a bin at the band's edge.
};

/*!
 * Fits a frame's training symbols, whose timing is known to a few samples.
 *
 * All hold the same chirp, though one may be negated as a flag. Their phases give the frequency,
 * and their mean gives the taps by least squares. Not for use by two threads at once.
 */
class training_estimator
{
public:
    /*!
     * `times` are the symbols' places in the frame, rising; `flag` is an index into them.
     * `ignored` has orthonormal columns, as long as a symbol less its guards: waveforms that
     * count as neither signal nor noise.
     */
    training_estimator(geometry shape,
                       const cf* chirp,
                       std::vector<int> times,
                       int flag,
                       Eigen::MatrixXcf ignored);

    int symbols() const { return d_times.size(); }
    int size() const { return d_shape.size(); }

    //! From finite samples [symbols][P]. Nothing unless they are training.
    std::optional<training_fit> fit(const cf* samples);

    drift_fit drift(const cf* samples);

private:
    using vector = Eigen::VectorXcf;
    struct run {
        int first;
        int count;
    };
    //! The products later·conj(earlier) of two symbols.
    struct symbol_pair {
        int lag;
        bool has_flag;
        cd in_taps;           //!< of their correlations with the chirp
        cd whole;             //!< of all that they hold, on the same scale
        double null_variance; //!< of `in_taps`, if the symbols are unrelated
    };

    //! Fills `d_received` with (sample − mean) / scale, and `d_clipped`.
    void load(const cf* samples);
    std::vector<symbol_pair> compare_symbols();
    //! Sets the CFO and the flag. False unless the symbols then correlate.
    bool find_frequency(training_fit& fit);
    std::optional<run> significant_taps(const vector& taps, double noise_power);
    double edge_residual_power(const vector& taps, run kept);

    vector without_ignored(vector samples) const;
    const buffer& spectrum(const vector& values);
    vector filter(const buffer& bins, const buffer& response, int count);
    vector correlate(const vector& samples);
    vector convolve(const vector& taps);

    geometry d_shape;
    std::vector<int> d_times;
    int d_flag;
    Eigen::MatrixXcf d_ignored;
    int d_kept;   //!< samples of a symbol
    int d_lags;   //!< taps that are fitted
    int d_length; //!< of the DFTs
    dft d_dft;
    buffer d_time;
    buffer d_frequency;
    buffer d_chirp;
    buffer d_matched;
    Eigen::MatrixXcf d_inverse; //!< of the normal equations
    Eigen::MatrixXcf d_received;
    std::vector<buffer> d_clipped; //!< its spectra, in which NB-IoT's data cannot pass for training
    cd d_mean;
    double d_scale = 1;
};

} // namespace gr::nbiot::zp
