// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/nprach/estimator.h"

/*!
 * From one repetition of a preamble to all of them, with no cell id.
 *
 * Another repetition has one of 12 patterns in one of the three bands that hold the first. A Kalman
 * filter predicts its gain. That tells this preamble from others in the same band, and so do their
 * hops, which are the same modulo 12. Each repetition so has an LLR, and the preamble is the run of
 * 1, 2, 4... whose LLRs sum to the most.
 */
namespace gr::nbiot::lte::nprach {

//! A repetition's lowest tone lies 0, 2 or 4 into its band of 12. So three bands may hold it.
constexpr int band_size = 12, bands = 3;
constexpr int repetitions_before_gap = 64;

//! For each pattern of each band.
template <typename Value>
using by_pattern = std::array<Value, bands * band_size>;

//! What one repetition's place holds.
struct place {
    by_pattern<antenna_vector> gains;
    by_pattern<double> noises; //!< the gains' variance
    //! 0 to 1, for a preamble of any timing and at least a tenth of the anchor's power.
    by_pattern<double> occupancy;
};

//! Each branch's gain as a random walk that turns at an unknown, steady rate.
class gain_tracker
{
public:
    gain_tracker(const antenna_vector& gains, double noise, double power, int known, double drift);

    void predict();
    //! The likelihood ratio that these gains are this preamble's next.
    double ratio(const antenna_vector& gains, double noise) const;
    void update(const antenna_vector& gains, double noise);

private:
    std::complex<double> pull(const antenna_vector& gains, double noise) const;

    antenna_vector d_gains;
    double d_power, d_variance, d_turn = 0, d_turn_variance;
};

//! A preamble as far as it was seen.
struct followed {
    estimate hops;
    int repetitions;
    int band_start; //!< the lowest subcarrier of its likeliest band
    double llr;     //!< of the repetitions besides the one from which it was followed
    double energy;  //!< that their gains explain, in a symbol's worth of the power
};

//! The places on one side of a repetition that is there, in turn, until the preamble is lost.
class walk
{
public:
    //! The anchor's frequency rests on `known` repetitions. `direction` is 1 or −1, and `gap` the
    //! time before the first place: 0 unless the walk crosses the preamble's gap.
    walk(const residual& carrier, const estimate& anchor, int known, int direction, int gap);

    //! Goes as far as the samples do. Returns the time that it must wait for, if it has not ended.
    std::optional<int64_t> advance(const residual& carrier);

    //! The likeliest run through the anchor, with the walk back from it. A band that starts on
    //! none of `band_starts` is less likely.
    followed run_with(const walk& before, const std::vector<int>& band_starts) const;

    //! These groups and those that it found in their band, if it found any.
    std::optional<estimate> added_to(const estimate& whole, int band_start) const;

private:
    //! A repetition's place, and in each band its LLR and its likeliest pattern, with that's power.
    struct step {
        int offset;
        std::array<double, bands> llrs, powers;
        std::array<int, bands> patterns;
    };

    //! The subcarrier from which the bands count.
    int lowest() const;
    int own_pattern(int band) const;
    place read(const residual& carrier, int offset) const;
    by_pattern<double> priors(const place& seen) const;
    void observe(const place& seen, int offset);
    estimate joined(const std::vector<step>& steps, int first, int end, int band) const;

    estimate d_anchor;
    int d_direction, d_gap;
    place d_own;
    gain_tracker d_tracker;
    std::vector<step> d_steps;
    std::array<double, bands> d_llrs{};
    double d_peak = 0;
};

} // namespace gr::nbiot::lte::nprach
