// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/cancel/edge_leakage.h"

#include "dsp/lte/frontend/thresholds.h"

#include <Eigen/Cholesky>

namespace gr::nbiot::lte::frontend {
namespace {

//! The sum of each value and the three on either side.
Eigen::ArrayXf over_a_slot(const Eigen::ArrayXf& values)
{
    Eigen::ArrayXf padded = Eigen::ArrayXf::Zero(values.size() + 6), sums = 0 * values;
    padded.segment(3, values.size()) = values;
    for (int first = 0; first < symbols_per_slot; ++first) {
        sums += padded.segment(first, values.size());
    }
    return sums;
}

} // namespace

edge_leakage::edge_leakage(const band& band,
                           const signal& samples,
                           const fft_windows& windows,
                           int lowest)
    : d_samples(samples),
      d_starts(windows.starts),
      d_size(band.fft_size),
      d_lowest((band.frequency_hz(lowest) + windows.cfo_hz - band.shift_hz) / spacing_hz),
      d_phase(phasor(-d_lowest))
{
}

void edge_leakage::mismatch(int window, int reach, Eigen::VectorXcf& values) const
{
    const sample* first = d_samples.data + d_starts[window] - reach;
    // The FFT has long since pushed these out of the cache.
    const sample* ahead = d_samples.data + d_starts[std::min<int>(window + 2, d_starts.size() - 1)];
    for (int m = -reach; m < reach + 8; m += 8) {
        __builtin_prefetch(ahead + m);
        __builtin_prefetch(ahead + m + d_size);
    }
    values = Eigen::VectorXcf::Map(first, 2 * reach + 1) -
             Eigen::VectorXcf::Map(first + d_size, 2 * reach + 1) * d_phase;
}

void edge_leakage::taper(prb_bins& bins) const
{
    const int reach = d_size * 3 / 128, length = 2 * reach + 1;
    Eigen::Matrix<sample, Eigen::Dynamic, prb_size> weights(length, prb_size);
    for (int m = -reach; m <= reach; ++m) {
        const double slope = double(m + reach + 1) / length - (m >= 0);
        for (int bin = 0; bin < prb_size; ++bin) {
            weights(m + reach, bin) = phasor((d_lowest + bin) * m / d_size) * (slope / d_size);
        }
    }
    prb_bins changes = prb_bins::Zero(prb_size, bins.cols());
    const Eigen::ArrayXf energy = bins.colwise().squaredNorm();
    Eigen::ArrayXf gains = 0 * energy;
    Eigen::VectorXcf values;
    for (int window = 0; window < bins.cols(); ++window) {
        mismatch(window, reach, values);
        // The change is much the same in every bin, so one shows whether it can matter.
        const float middle = power(weights.col(prb_size / 2).dot(values));
        if (prb_size * middle > threshold::edge_share * energy[window]) {
            for (int bin = 0; bin < prb_size; ++bin) {
                changes(bin, window) = weights.col(bin).dot(values);
            }
            gains[window] = energy[window] - (bins.col(window) + changes.col(window)).squaredNorm();
        }
    }
    const Eigen::ArrayXf worth = over_a_slot(gains - threshold::edge_share * energy);
    for (int window = 0; window < bins.cols(); ++window) {
        bins.col(window) += changes.col(window) * float(worth[window] > 0);
    }
}

void edge_leakage::predict(prb_bins& bins) const
{
    Eigen::Matrix<sample, prb_size, 2> shapes;
    shapes.col(0).setOnes();
    shapes.col(1) = Eigen::VectorXf::LinSpaced(prb_size, -1, 1);
    shapes.colwise().normalize();
    const Eigen::Matrix2Xcf seen = shapes.adjoint().lazyProduct(bins);
    // What lies outside the two shapes is NB-IoT and noise, which disturb the fit.
    const Eigen::ArrayXf energy = bins.colwise().squaredNorm();
    const Eigen::ArrayXf rest =
        over_a_slot(energy - seen.colwise().squaredNorm().array().transpose());
    const Eigen::ArrayXf weights = (rest.max(0.5f * quantile(rest, 0.25)) + tiny).inverse();

    constexpr int reach = 2, taps = 2 * reach + 1;
    using precise = std::complex<double>;
    Eigen::Matrix<sample, taps, Eigen::Dynamic> inputs(taps, bins.cols());
    Eigen::Matrix<precise, taps, taps> normal = decltype(normal)::Zero();
    Eigen::Matrix<precise, taps, 2> crossed = decltype(crossed)::Zero();
    Eigen::VectorXcf values;
    for (int window = 0; window < bins.cols(); ++window) {
        mismatch(window, reach, values);
        inputs.col(window) = values;
        const Eigen::Matrix<precise, taps, 1> own = inputs.col(window).cast<precise>();
        normal += weights[window] * own * own.adjoint();
        crossed += weights[window] * own * seen.col(window).cast<precise>().adjoint();
    }
    normal.diagonal().array() += 1e-6 * normal.trace();
    const decltype(crossed) fit = normal.ldlt().solve(crossed);
    if ((fit.adjoint() * crossed).trace().real() > threshold::edge_fit * (weights * energy).sum()) {
        const Eigen::Matrix<sample, prb_size, taps> gains = shapes * fit.adjoint().cast<sample>();
        bins -= gains.lazyProduct(inputs);
    }
}

} // namespace gr::nbiot::lte::frontend
