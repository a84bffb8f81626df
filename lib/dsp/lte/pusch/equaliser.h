// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/pusch/allocation.h"
#include "dsp/zp/dft.h"

#include <array>

namespace gr::nbiot::lte::pusch {

//! Between the antennas. It needs no heap.
using covariance = Eigen::Matrix<sample, Eigen::Dynamic, Eigen::Dynamic, 0, 8, 8>;
using by_symbol = Eigen::Array<float, symbols_per_slot, 1>;

//! What one slot of a PUSCH puts in NB-IoT's PRB.
struct slot_estimate {
    Eigen::ArrayXXcf bins; //!< (12 · antennas, 7), to be subtracted from the grid's
    covariance signature;  //!< the mean of h·hᴴ over the PRB
    by_symbol variances;   //!< of the estimate, as a share of the signature
    //! Noise, distortion and other phones' emissions in the phone's nearest PRBs; empty if it has
    //! no other.
    covariance floor;
};

/*!
 * Decides one slot of a PUSCH with NB-IoT on one of its PRBs, by expectation propagation.
 *
 * With the antennas combined, subcarrier k of symbol l is z = g(k)·X(k, l) + noise, and X is the
 * DFT of QAM points. The noise has a variance for each PRB and for each of NB-IoT's bins, and an
 * excess for each symbol, which covers power ramps and SRS. Two steps take turns: a linear
 * estimate of X, and soft decisions on its inverse DFT. Each hands on only what it added: a mean m
 * and a variance v. After each round the channel, the frequency and the variances are refitted.
 *
 * What is subtracted is the decisions' m, not the posterior mean. It holds none of a bin's own
 * NB-IoT, and it falls to 0 where nothing can be decided.
 */
class equaliser
{
public:
    equaliser(const slot_map& map, int slot, int prb, const allocation& where);

    //! The log-likelihood ratio of the estimate being in NB-IoT's PRB, against nothing.
    float presence() const;
    void decide();

    //! The median of the symbols' v.
    float uncertainty() const;
    //! From the phase step between symbols, so only within ±1.75 kHz.
    double cfo_hz() const;
    //! From the leakage between subcarriers.
    double leakage_cfo_hz() const;
    slot_estimate estimate() const;

private:
    using mask = Eigen::Array<bool, symbols_per_slot, 1>;

    void load();
    std::pair<double, double> alignment(int symbol) const;
    void fit_channel();
    void fit_frequency();
    mask fit_noise();
    float noise_beside() const;
    void weigh(int symbol);
    void equalise(int symbol);
    void find_frequency();
    void find_modulation();
    void soft_decide(int symbol, float share);
    float presence(int symbol) const;

    const slot_map& d_map;
    const int d_slot, d_first_prb;
    const int d_size, d_antennas;
    const int d_own; //!< NB-IoT's lowest subcarrier in the allocation
    zp::dft d_dft;

    double d_delay = 0; //!< in turns a subcarrier, taken out of d_y
    double d_drift = 0; //!< its change from one symbol to the next, likewise
    float d_step = 0;   //!< the phase from one symbol to the next, still in d_y
    float d_curvature = 0;
    int d_levels = 0; //!< on each axis of the constellation; 0 for Gaussian points
    float d_modulation_margin = 0, d_dmrs_presence = 0;
    bool d_shortened = false;

    Eigen::ArrayXf d_scales;    //!< give each antenna the same noise
    Eigen::ArrayXXcf d_y;       //!< (subcarriers, 7 · antennas)
    Eigen::ArrayXXcf d_channel; //!< (subcarriers, antennas)
    Eigen::ArrayXf d_gains, d_noise;
    by_symbol d_excess, d_variances, d_point_noise;
    //! (subcarriers, 7): z − g·m, m, the linear estimate, and its inverse DFT.
    Eigen::ArrayXXcf d_errors, d_means, d_linear, d_points;
    Eigen::ArrayXcf d_decided;
    Eigen::ArrayXXf d_weights; //!< 1 over each error's variance
};

} // namespace gr::nbiot::lte::pusch
