// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/overlap.h"

#include <algorithm>
#include <limits>

namespace gr::nbiot::zp {
namespace {

constexpr double root_two = 1.4142135623730951;
// Small steps let the most reliable unknowns settle first, but cost sweeps. So the slow schedule
// runs only when the quick one leaves more unexplained than noise would.
constexpr expectation_propagation::schedule schedules[] = { { 0.3, 20, 5 }, { 0.08, 120, 5 } };
constexpr double residual_deviations = 1.5;
// When a linear filter already decides the tones, only the reliable LTE symbols need cancelling.
constexpr expectation_propagation::schedule brief = { 0.5, 2, 5 };
constexpr double certain_mean_to_variance = 15;

cd dot(const cd* row, const cd* values, int count)
{
    cd sum = 0;
    for (int i = 0; i < count; ++i) {
        sum += row[i] * values[i];
    }
    return sum;
}

} // namespace

overlap::overlap(const lte_channel& channel,
                 const std::vector<int>& subcarriers,
                 const tone_grid& grid,
                 double noise_power)
    : d_grid(grid),
      d_order(grid.run.tones + subcarriers.size()),
      d_noise_power(noise_power),
      d_prior_powers(grid.powers()),
      d_gram(d_order * d_order),
      d_gains(d_order, 1.0),
      d_inverse_gains(d_order, 1.0),
      d_means(d_order),
      d_best_means(d_order),
      d_residual(d_order),
      d_real_mean(2 * d_order),
      d_real_covariance(4 * d_order * d_order),
      d_real_precision(2 * d_order),
      d_best_beliefs(2 * d_order),
      d_propagation(2 * d_order)
{
    const int tones = grid.run.tones;
    d_prior_powers.resize(d_order, 1.0);
    for (int row = 0; row < d_order; ++row) {
        for (int column = row; column < d_order; ++column) {
            cd entry = row == column;
            if (row >= tones) {
                entry = channel.gram(subcarriers[row - tones], subcarriers[column - tones]);
            } else if (column >= tones) {
                entry = channel.entry(grid.run.first_bin + row, subcarriers[column - tones]);
            }
            d_gram[row * d_order + column] = entry / noise_power;
            d_gram[column * d_order + row] = std::conj(entry) / noise_power;
        }
    }
    std::vector<cd> loaded = d_gram;
    for (int i = 0; i < d_order; ++i) {
        loaded[i * d_order + i] += 1 / d_prior_powers[i];
    }
    d_posterior = invert_hermitian(loaded, d_order);
}

void overlap::detect(size_t symbol, const cd* matched)
{
    for (int tone = 0; tone < d_grid.run.tones; ++tone) {
        const cd gain = d_grid.gains[symbol * d_grid.run.tones + tone];
        const double least = 1e-3 * std::sqrt(d_prior_powers[tone]);
        d_gains[tone] = std::norm(gain) > least * least ? gain : least;
        d_inverse_gains[tone] = 1.0 / d_gains[tone];
    }
    start_from(matched);
    double least_residual = std::numeric_limits<double>::infinity();
    const double noise_bound = d_order + residual_deviations * std::sqrt(d_order);
    const bool easy = tones_are_certain();
    for (const auto& schedule : schedules) {
        d_propagation.run(d_real_mean.data(),
                          d_real_covariance.data(),
                          d_real_precision.data(),
                          easy ? brief : schedule);
        const auto& beliefs = d_propagation.beliefs();
        for (int i = 0; i < d_order; ++i) {
            d_means[i] =
                d_gains[i] / root_two * cd(beliefs[2 * i].mean(), beliefs[2 * i + 1].mean());
        }
        if (const double found = residual_energy(matched); !(found >= least_residual)) {
            least_residual = found;
            d_best_means = d_means;
            d_best_beliefs = beliefs;
        }
        if (easy || least_residual < noise_bound) {
            break;
        }
    }
    const auto is_fixed = [](const auto& belief) { return belief.fixed; };
    if (least_residual < 2 * noise_bound &&
        std::all_of(d_best_beliefs.begin(), d_best_beliefs.end(), is_fixed)) {
        write_cleaned_bins(symbol, matched);
    } else {
        write_beliefs(symbol);
    }
}

//! Restates the Gaussian posterior for the symbols' real and imaginary parts, scaled to ±1.
void overlap::start_from(const cd* matched)
{
    const int width = 2 * d_order;
    for (int row = 0; row < d_order; ++row) {
        const cd* entries = &d_posterior[row * d_order];
        const cd mean =
            dot(entries, matched, d_order) * d_inverse_gains[row] * (root_two / d_noise_power);
        d_real_mean[2 * row] = mean.real();
        d_real_mean[2 * row + 1] = mean.imag();
        d_real_precision[2 * row] = d_real_precision[2 * row + 1] =
            std::norm(d_gains[row]) / d_prior_powers[row];
        for (int column = 0; column <= row; ++column) {
            const cd entry =
                entries[column] * d_inverse_gains[row] * std::conj(d_inverse_gains[column]);
            double* block = &d_real_covariance[2 * row * width + 2 * column];
            block[0] = block[width + 1] = entry.real();
            block[width] = entry.imag();
            block[1] = -entry.imag();
        }
    }
}

bool overlap::tones_are_certain() const
{
    for (int part = 0; part < 2 * d_grid.run.tones; ++part) {
        const double variance = d_real_covariance[part * (2 * d_order + 1)];
        if (!(std::abs(d_real_mean[part]) > certain_mean_to_variance * variance)) {
            return false;
        }
    }
    return true;
}

//! The energy that `d_means` leave unexplained, in units of the noise.
double overlap::residual_energy(const cd* matched)
{
    for (int row = 0; row < d_order; ++row) {
        d_residual[row] =
            matched[row] / d_noise_power - dot(&d_gram[row * d_order], d_means.data(), d_order);
    }
    double energy = 0;
    for (int row = 0; row < d_order; ++row) {
        energy += (std::conj(d_residual[row]) *
                   dot(&d_posterior[row * d_order], d_residual.data(), d_order))
                      .real();
    }
    return energy;
}

//! With every symbol decided, the best estimate is the bin with LTE taken out.
void overlap::write_cleaned_bins(size_t symbol, const cd* matched) const
{
    for (int tone = 0; tone < d_grid.run.tones; ++tone) {
        const cd both = d_noise_power * dot(&d_gram[tone * d_order], d_best_means.data(), d_order);
        d_grid.set_bin(symbol, tone, matched[tone] - (both - d_best_means[tone]), d_noise_power);
    }
}

//! One variance serves both parts of a symbol; the estimate is scaled so that each keeps its field.
void overlap::write_beliefs(size_t symbol) const
{
    for (int tone = 0; tone < d_grid.run.tones; ++tone) {
        const auto& real = d_best_beliefs[2 * tone];
        const auto& imaginary = d_best_beliefs[2 * tone + 1];
        const double variance = 2 / (real.precision + imaginary.precision);
        const cd estimate = cd(real.field, imaginary.field) * (variance / root_two);
        d_grid.set_bin(symbol, tone, estimate * d_gains[tone], variance * std::norm(d_gains[tone]));
    }
}

} // namespace gr::nbiot::zp
