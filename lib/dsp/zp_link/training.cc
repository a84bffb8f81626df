// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/training.h"

#include "dsp/zp_link/cfo.h"
#include "dsp/zp_link/levels.h"

#include <Eigen/Cholesky>
#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

constexpr int early_taps = 16;
constexpr int edge_bins = 12;
// Thresholds, in units of a tap's own variance.
constexpr double lte_present = 25, weakest_tap = 2.5;
// Standard deviations by which the training symbols must agree.
constexpr double least_deviations = 6;
// Any two training symbols agree by at least this share of what all pairs do on average.
constexpr double least_agreement = 1.0 / 3;
// Of what the symbols have in common, this share must be echoes of the chirp.
constexpr double least_in_taps = 0.5;
// A narrowband signal can pass for taps, but not for taps that fill the band: their median gain
// must reach these shares of their mean gain and of the noise.
constexpr double least_flatness = 0.02, least_level = 0.05;
// Further below LTE than this lie the estimates' own errors, which would pass for signal.
constexpr double below_lte = 1e-7;

//! A power of two or three quarters of one, and a multiple of 32.
int dft_length(int at_least)
{
    int length = 128;
    while (length < at_least) {
        length *= 2;
    }
    return length / 4 * 3 >= at_least ? length / 4 * 3 : length;
}

} // namespace

training_estimator::training_estimator(
    geometry shape, const cf* chirp, std::vector<int> times, int flag, Eigen::MatrixXcf ignored)
    : d_shape(shape),
      d_times(std::move(times)),
      d_flag(flag),
      d_ignored(std::move(ignored)),
      d_kept(shape.size() - 2 * timing_guard),
      d_lags(early_taps + shape.padding + 1),
      d_length(dft_length(shape.size() + early_taps + timing_guard)),
      d_dft(d_length),
      d_time(d_length),
      d_frequency(d_length),
      d_received(d_kept, symbols()),
      d_clipped(symbols())
{
    // Both responses hold the delays that put the first lag and the first kept sample at 0.
    const buffer& sent = spectrum(vector::Map(chirp, shape.subcarriers));
    for (int k = 0; k < d_length; ++k) {
        const double phase = two_pi * k * (early_taps + timing_guard) / d_length;
        d_chirp.push_back(sent[k] * cf(std::polar(1.0 / d_length, phase)));
        d_matched.push_back(std::conj(d_chirp.back()));
    }
    Eigen::MatrixXcd normal(d_lags, d_lags);
    for (int lag = 0; lag < d_lags; ++lag) {
        normal.col(lag) = correlate(convolve(vector::Unit(d_lags, lag))).cast<cd>();
    }
    d_inverse = normal.llt().solve(Eigen::MatrixXcd::Identity(d_lags, d_lags)).cast<cf>();
}

std::optional<training_fit> training_estimator::fit(const cf* samples)
{
    load(samples);
    training_fit fit{};
    if (!find_frequency(fit)) {
        return {};
    }
    vector within(d_kept), across(symbols());
    const double step = -fit.cfo_rad_per_symbol / size();
    oscillate(step * timing_guard, step, d_kept, within.data());
    for (int t = 0; t < symbols(); ++t) {
        const double sign = t == d_flag && fit.flag_negated ? -1 : 1;
        across[t] = cf(sign * std::polar(1.0, -fit.cfo_rad_per_symbol * d_times[t]));
        d_received.col(t) = without_ignored(d_received.col(t).cwiseProduct(within) * across[t]);
    }

    // What remains of the DC offset is one more unknown beside the taps.
    const vector offset = without_ignored(within);
    const vector offset_taps = d_inverse * correlate(offset * across.mean());
    const vector offset_model = convolve(offset_taps);
    const Eigen::MatrixXcf unexplained = (offset * across.transpose()).colwise() - offset_model;
    const float weight = unexplained.squaredNorm();
    const cf dc = unexplained.conjugate().cwiseProduct(d_received).sum() / weight;
    d_received -= offset * (dc * across).transpose();
    const vector taps = d_inverse * correlate(d_received.rowwise().mean());
    const vector model = convolve(taps);

    const double freedom = (d_kept - d_ignored.cols()) * symbols() - d_lags - 1;
    const double noise_power = std::max((d_received.colwise() - model).squaredNorm() / freedom,
                                        below_lte * taps.squaredNorm());
    const std::optional<run> kept = significant_taps(taps, noise_power);
    if (!kept) {
        return {};
    }
    fit.shift = kept->first - early_taps;
    fit.dc = d_mean + cd(dc) * d_scale;
    fit.noise_power = noise_power * d_scale * d_scale;
    fit.dc_variance = fit.noise_power / weight;
    fit.edge_residual_power = edge_residual_power(taps, *kept) * d_scale * d_scale;
    for (const cf tap : taps.segment(kept->first, kept->count)) {
        fit.taps.push_back(cd(tap) * std::polar(d_scale, -step * fit.shift));
    }
    return fit;
}

drift_fit training_estimator::drift(const cf* samples)
{
    load(samples);
    return estimate_drift(d_clipped, d_times);
}

void training_estimator::load(const cf* samples)
{
    d_received = Eigen::MatrixXcf::Map(samples, size(), symbols()).middleRows(timing_guard, d_kept);
    d_scale = scale_to_unit_peak(d_received.data(), d_received.size());
    const cf mean = d_received.mean();
    d_received.array() -= mean;
    d_mean = cd(mean) * d_scale;

    Eigen::ArrayXf gains = Eigen::ArrayXf::Zero(d_length);
    for (int t = 0; t < symbols(); ++t) {
        d_clipped[t] = spectrum(d_received.col(t));
        gains += vector::Map(d_clipped[t].data(), d_length).array().abs2();
    }
    to_clipping_gains(gains);
    for (buffer& bins : d_clipped) {
        apply_gains(gains, bins);
    }
}

std::vector<training_estimator::symbol_pair> training_estimator::compare_symbols()
{
    std::vector<symbol_pair> pairs;
    std::vector<vector> profiles;
    for (int a = 0; a < symbols(); ++a) {
        profiles.push_back(filter(d_clipped[a], d_matched, d_lags));
        for (int b = 0; b < a; ++b) {
            cf whole;
            volk_32fc_x2_conjugate_dot_prod_32fc(
                &whole, d_clipped[a].data(), d_clipped[b].data(), d_length);
            pairs.push_back({ d_times[a] - d_times[b],
                              a == d_flag || b == d_flag,
                              profiles[b].dot(profiles[a]),
                              cd(whole) * double(d_shape.subcarriers) / double(d_length),
                              profiles[a].squaredNorm() * profiles[b].squaredNorm() / d_lags });
        }
    }
    return pairs;
}

bool training_estimator::find_frequency(training_fit& fit)
{
    const std::vector<symbol_pair> pairs = compare_symbols();
    std::vector<cd> plain(d_times.back() + 1), negated(plain.size());
    for (const symbol_pair& pair : pairs) {
        plain[pair.lag] += pair.in_taps;
        negated[pair.lag] += pair.has_flag ? -pair.in_taps : pair.in_taps;
    }
    const cfo_fit without = estimate_cfo(plain), with = estimate_cfo(negated);
    fit.flag_negated = with.correlation > without.correlation;
    const auto [cfo_rad_per_symbol, agreement] = fit.flag_negated ? with : without;
    fit.cfo_rad_per_symbol = cfo_rad_per_symbol;

    double weakest = agreement, whole = 0, null_variance = 0;
    for (const symbol_pair& pair : pairs) {
        const double sign = pair.has_flag && fit.flag_negated ? -1 : 1;
        const cd undo = sign * std::polar(1.0, -cfo_rad_per_symbol * pair.lag);
        weakest = std::min(weakest, (pair.in_taps * undo).real());
        whole += (pair.whole * undo).real();
        null_variance += pair.null_variance / 2;
    }
    return agreement > least_deviations * std::sqrt(null_variance) &&
           weakest > least_agreement * agreement / pairs.size() &&
           agreement > least_in_taps * whole;
}

std::optional<training_estimator::run> training_estimator::significant_taps(const vector& taps,
                                                                            double noise_power)
{
    const Eigen::ArrayXf strength =
        taps.array().abs2() / d_inverse.diagonal().array().real() * float(symbols() / noise_power);
    const double cost = std::max<double>(weakest_tap, std::log1p(strength.maxCoeff()));
    run best{};
    double llr = 0, sum = 0;
    for (int first = 0, lag = 0; lag < d_lags; ++lag) {
        if (sum <= 0) {
            first = lag;
            sum = 0;
        }
        sum += strength[lag] - cost;
        if (sum > llr) {
            llr = sum;
            best = { first, std::min(lag - first, d_shape.padding) + 1 };
        }
    }
    if (!(llr >= lte_present)) {
        return {};
    }
    const buffer& response = spectrum(taps.segment(best.first, best.count));
    Eigen::VectorXf power = vector::Map(response.data(), d_length).cwiseAbs2();
    std::nth_element(power.begin(), power.begin() + d_length / 2, power.end());
    if (power[d_length / 2] < std::max(least_flatness * power.mean(), least_level * noise_power)) {
        return {};
    }
    return best;
}

double training_estimator::edge_residual_power(const vector& taps, run kept)
{
    vector chosen = vector::Zero(d_lags);
    chosen.segment(kept.first, kept.count) = taps.segment(kept.first, kept.count);
    const buffer& rest = spectrum(d_received.rowwise().mean() - convolve(chosen));
    const float energy = vector::Map(&rest[(d_length - edge_bins) / 2], edge_bins).squaredNorm();
    return double(energy) * symbols() / (d_kept * edge_bins);
}

training_estimator::vector training_estimator::without_ignored(vector samples) const
{
    samples -= d_ignored * (d_ignored.adjoint() * samples).eval();
    return samples;
}

const buffer& training_estimator::spectrum(const vector& values)
{
    std::fill(std::copy(values.begin(), values.end(), d_time.begin()), d_time.end(), 0);
    d_dft.forward(d_time.data(), d_frequency.data());
    return d_frequency;
}

training_estimator::vector
training_estimator::filter(const buffer& bins, const buffer& response, int count)
{
    volk_32fc_x2_multiply_32fc(d_frequency.data(), bins.data(), response.data(), d_length);
    d_dft.inverse(d_frequency.data(), d_time.data());
    return vector::Map(d_time.data(), count);
}

training_estimator::vector training_estimator::correlate(const vector& samples)
{
    return filter(spectrum(samples), d_matched, d_lags);
}

training_estimator::vector training_estimator::convolve(const vector& taps)
{
    return without_ignored(filter(spectrum(taps), d_chirp, d_kept));
}

} // namespace gr::nbiot::zp
