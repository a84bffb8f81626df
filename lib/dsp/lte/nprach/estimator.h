// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/nprach/hop_gate.h"

#include <optional>

/*!
 * Timing and frequency of a preamble whose hops are known.
 *
 * With group g on subcarrier s(g), an error of τ samples in the start and of θ cycles a group in
 * the frequency leaves the group sums y(g) = h·exp(j2π(θ·g − τ·s(g)/128)). The estimate maximises
 * their coherent sum. That gives τ modulo a symbol, and the groups' edges give the rest.
 */
namespace gr::nbiot::lte::nprach {

//! Symbol groups of one preamble.
struct estimate {
    int format;
    double start;
    double cfo;                   //!< from the subcarriers' nominal frequencies
    std::vector<int> offsets;     //!< of each group, from the start
    std::vector<int> subcarriers; //!< of each group
    double power = 0;             //!< summed over the whitened branches
    double noise = 0;             //!< of one branch, in a subcarrier's bandwidth

    int prefix() const { return format ? symbol_size : symbol_size / 4; }
    int group_size() const { return prefix() + 5 * symbol_size; }
    double end() const { return start + offsets.back() + group_size(); }
    double frequency(int subcarrier) const { return (subcarrier - 23.5) / symbol_size + cfo; }

    //! The same tones, counted from another centre.
    estimate renumbered(int shift) const;
    estimate repetition(int index) const;
    //! Its groups follow these.
    void append(const estimate& later);
};

//! One subcarrier for one group, on each whitened branch.
struct group_symbols {
    int branches, count;
    std::array<std::array<sample, 8>, max_antennas> values;

    antenna_vector mean() const;
    //! The noise: the symbols' variance, which no preamble raises.
    double scatter() const;
};

//! A sum of outer products of the branches.
struct scatter_matrix {
    Eigen::MatrixXcd sum;

    explicit scatter_matrix(int branches) : sum(Eigen::MatrixXcd::Zero(branches, branches)) {}
    void add(const antenna_vector& deviation);
    void add(const group_symbols& symbols);
};

//! A preamble with the frame's timing and frequency reads as its gain throughout.
class group_reader
{
public:
    //! With `spare` symbols more, at most 1, on either side of a group.
    group_reader(const residual& carrier, const estimate& frame, int spare = 0);

    //! Transforms the group that starts so long after the frame.
    void seek(int offset);
    group_symbols at(int subcarrier) const;

private:
    const residual& d_carrier;
    const estimate& d_frame;
    int d_count, d_offset = 0;
    int64_t d_first;
    Eigen::ArrayXcf d_mixer, d_samples;
    zp::dft d_dft{ symbol_size };
    zp::buffer d_symbol, d_bins;
};

//! The earliest start and the latest.
using start_range = std::pair<double, double>;

//! From within a symbol and a half of the start, and 150 Hz of the frequency. In a known occasion,
//! which gives the starts, 300 Hz are allowed.
estimate refine(const residual& carrier, estimate found, std::optional<start_range> starts);

//! The most energy that the groups give at any of these starts and any frequency, in symbols' worth
//! of the power.
double peak_energy(const residual& carrier, const estimate& hops, start_range starts);

//! The mean scatter on these subcarriers, at the times of the frame's groups.
double noise_on(const residual& carrier, const estimate& frame, const std::vector<int>& tones);

//! The LLR of the groups against Gaussian noise of any power and spatial covariance. That is
//! measured on all the subcarriers that they use. The statistic is Hotelling's T².
double significance(const residual& carrier, const estimate& found);

} // namespace gr::nbiot::lte::nprach
