// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/overlap.h"

#include <algorithm>
#include <limits>

namespace gr::nbiot::zp {
namespace {

constexpr double root_two = 1.4142135623730951;
static double env(const char* n, double v) { return getenv(n) ? atof(getenv(n)) : v; }
const expectation_propagation::schedule schedules[] = {
    { env("STEP", 0.7), int(env("SWEEPS", 12)), env("CERT", 10) },
    { env("STEP2", 0.3), int(env("SWEEPS2", 40)), env("CERT2", 15) },
    { env("STEP3", 0.9), int(env("SWEEPS3", 40)), env("CERT3", 30) },
};
const int attempts = env("ATTEMPTS", 1);
const double accept = env("ACCEPT", 2);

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
    }
    start_from(matched);
    double least_misfit = 0;
    for (int attempt = 0; attempt < attempts; ++attempt) {
        d_propagation.run(d_real_mean.data(),
                          d_real_covariance.data(),
                          d_real_precision.data(),
                          schedules[attempt]);
        const auto& beliefs = d_propagation.beliefs();
        for (int i = 0; i < d_order; ++i) {
            d_means[i] = d_gains[i] / root_two *
                         cd(std::tanh(beliefs[2 * i].field), std::tanh(beliefs[2 * i + 1].field));
        }
        const double found = misfit(matched);
        if (attempt == 0 || found < least_misfit) {
            least_misfit = found;
            d_best_means = d_means;
            d_best_beliefs = beliefs;
        }
        if (found < d_order + accept * std::sqrt(d_order)) {
            break;
        }
    }
    write_tones(symbol, matched);
}

//! Restates the Gaussian posterior for the symbols' real and imaginary parts, scaled to ±1.
void overlap::start_from(const cd* matched)
{
    const int width = 2 * d_order;
    for (int row = 0; row < d_order; ++row) {
        d_residual[row] = 1.0 / d_gains[row];
    }
    for (int row = 0; row < d_order; ++row) {
        const cd* entries = &d_posterior[row * d_order];
        const cd mean =
            dot(entries, matched, d_order) * d_residual[row] * (root_two / d_noise_power);
        d_real_mean[2 * row] = mean.real();
        d_real_mean[2 * row + 1] = mean.imag();
        d_real_precision[2 * row] = d_real_precision[2 * row + 1] =
            std::norm(d_gains[row]) / d_prior_powers[row];
        for (int column = 0; column <= row; ++column) {
            const cd entry = entries[column] * d_residual[row] * std::conj(d_residual[column]);
            double* block = &d_real_covariance[2 * row * width + 2 * column];
            block[0] = block[width + 1] = entry.real();
            block[width] = entry.imag();
            block[1] = -entry.imag();
        }
    }
}

//! The energy that `d_means` leave unexplained, in units of the noise.
double overlap::misfit(const cd* matched)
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

void overlap::write_tones(size_t symbol, const cd* matched) const
{
    for (int tone = 0; tone < d_grid.run.tones; ++tone) {
        const auto& real = d_best_beliefs[2 * tone];
        const auto& imaginary = d_best_beliefs[2 * tone + 1];
        if (real.fixed && imaginary.fixed) {
            // Nothing is in doubt, so read the bin with LTE taken out.
            const cd lte =
                d_noise_power * dot(&d_gram[tone * d_order], d_best_means.data(), d_order) -
                d_best_means[tone];
            d_grid.set_bin(symbol, tone, matched[tone] - lte, d_noise_power);
        } else {
            // One variance serves both parts; the estimate is scaled so that each keeps its field.
            const double variance = 2 / (real.precision + imaginary.precision);
            const cd estimate = cd(real.field, imaginary.field) * (variance / root_two);
            d_grid.set_bin(
                symbol, tone, estimate * d_gains[tone], variance * std::norm(d_gains[tone]));
        }
    }
}

} // namespace gr::nbiot::zp
