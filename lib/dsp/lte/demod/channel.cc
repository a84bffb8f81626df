// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/demod/channel.h"

#include <Eigen/Core>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

namespace gr::nbiot::lte {
namespace {

constexpr int most_shapes = 5;
//! What each degree of freedom must explain, in noise powers. Cp's own 2 overfits too often.
constexpr float freedom_cost = 3.5f;
constexpr int line_widths[] = { 129, 49, 21, 9, 5, 3 };

using polynomials = std::array<std::array<float, max_tones>, most_shapes>;

//! Orthonormal over these tones, by their three-term recurrence.
polynomials polynomials_over(int tones, int count)
{
    const auto weight = [&](int n) {
        return std::sqrt(n * n * (tones * tones - n * n) / (4.0f * (4 * n * n - 1)));
    };
    polynomials basis{};
    basis[0].fill(1 / std::sqrt(float(tones)));
    for (int n = 1; n < count; ++n) {
        const float own = weight(n), previous = n > 1 ? weight(n - 1) : 0;
        for (int tone = 0; tone < tones; ++tone) {
            const float x = tone - (tones - 1) / 2.0f;
            basis[n][tone] =
                (x * basis[n - 1][tone] - previous * basis[std::max(n - 2, 0)][tone]) / own;
        }
    }
    return basis;
}

//! From differences between slots, in which a slow channel cancels.
float noise_variance(const ls_estimates& measured)
{
    float sum = 0;
    for (int slot = 1; slot < std::max(measured.slots - 1, 2) && measured.slots > 1; ++slot) {
        for (int tone = 0; tone < measured.tones; ++tone) {
            const sample step = measured[slot][tone] - measured[slot - 1][tone];
            sum += measured.slots == 2
                       ? power(step) / 2
                       : power(measured[slot + 1][tone] - measured[slot][tone] - step) / 6;
        }
    }
    return sum / (std::max(measured.slots - 2, 1) * measured.tones);
}

struct curve {
    std::vector<sample> value, slope;
    float misfit = 0, freedom = 0;

    explicit curve(int slots) : value(slots), slope(slots) {}
    float cost(float noise) const { return misfit + freedom_cost * freedom * noise; }
};

//! A line through the `width` slots around each; or with no slope, their mean.
void fit_lines(const std::vector<sample>& series, int width, bool sloping, curve& fit)
{
    const int slots = int(series.size());
    const float half = (width - 1) / 2.0f;
    const float inverse_spread = sloping ? 12.0f / (width * (float(width) * width - 1)) : 0;
    std::complex<double> sum, moment;
    for (int slot = 0; slot < width; ++slot) {
        sum += series[slot];
        moment += (slot - half) * series[slot];
    }
    fit.misfit = fit.freedom = 0;
    for (int slot = 0, first = 0; slot < slots; ++slot) {
        if (slot - width / 2 > first && first + width < slots) {
            const std::complex<double> gone = series[first], added = series[first + width];
            sum += added - gone;
            moment += (half + 1.0) * added + double(half) * gone - sum;
            ++first;
        }
        const float offset = slot - first - half;
        fit.slope[slot] = sample(moment) * inverse_spread;
        fit.value[slot] = sample(sum) * (1.0f / width) + offset * fit.slope[slot];
        fit.misfit += power(series[slot] - fit.value[slot]);
        fit.freedom += 1.0f / width + offset * offset * inverse_spread;
    }
}

curve best_curve(const std::vector<sample>& series, float noise, bool may_be_zero)
{
    const int slots = int(series.size());
    curve best(slots), trial(slots);
    best.misfit = may_be_zero ? energy(series) : INFINITY;
    const auto consider = [&](int width, bool sloping) {
        fit_lines(series, width, sloping, trial);
        if (trial.cost(noise) < best.cost(noise)) {
            std::swap(best, trial);
        }
    };
    consider(slots, false);
    if (slots > 2) {
        consider(slots, true);
    }
    for (const int width : line_widths) {
        // A curve that leaves no more than noise cannot be bettered.
        if (3 * width < 2 * slots && best.misfit > noise * slots) {
            consider(width, true);
        }
    }
    return best;
}

//! The x within ±reach at which |Σ series[n]·exp(−j2π·x·n)| is largest.
double periodogram_peak(const std::vector<sample>& series, double reach)
{
    const int half = std::max(2, int(std::ceil(5 * reach * series.size())));
    const auto next = phasor(-reach / half);
    auto step = phasor(reach);
    std::vector<float> strength(2 * half + 1);
    for (float& out : strength) {
        sample sum;
        for (auto value = series.rbegin(); value != series.rend(); ++value) {
            sum = sum * sample(step) + *value;
        }
        out = std::sqrt(power(sum));
        step *= next;
    }
    return (peak(strength) / half - 1) * reach;
}

} // namespace

ls_estimates ls_estimates::flat() const
{
    ls_estimates means(slots, 1);
    for (int slot = 0; slot < slots; ++slot) {
        const sample* row = (*this)[slot];
        means.values[slot] = std::accumulate(row, row + tones, sample()) / float(tones);
    }
    return means;
}

void remove_weights(ls_estimates& measured, const std::vector<float>& weights)
{
    const ls_estimates weighted = measured;
    for (int slot = 0; slot < measured.slots; ++slot) {
        float total = weights[slot];
        for (int away = 1; total < 0.5f && away < measured.slots; ++away) {
            const int before = slot - away, after = slot + away;
            const float offered =
                (before >= 0 ? weights[before] : 0) + (after < measured.slots ? weights[after] : 0);
            const float share = std::min((0.5f - total) / (offered + tiny), 1.0f);
            for (const int other : { before, after }) {
                for (int tone = 0; tone < measured.tones && other >= 0 && other < measured.slots;
                     ++tone) {
                    measured[slot][tone] += share * weighted[other][tone];
                }
            }
            total = share < 1 ? 0.5f : total + offered;
        }
        for (int tone = 0; tone < measured.tones; ++tone) {
            measured[slot][tone] /= total + tiny;
        }
    }
}

double peak(const std::vector<float>& values)
{
    const auto top = std::max_element(values.begin(), values.end());
    const double index = top - values.begin();
    if (top == values.begin() || top + 1 == values.end()) {
        return index;
    }
    const double offset = (top[1] - top[-1]) / (2.0 * (2.0 * top[0] - top[-1] - top[1]));
    return std::abs(offset) <= 1 ? index + offset : index;
}

double cfo_cycles_per_slot(const ls_estimates& measured, double reach)
{
    return measured.slots < 2 ? 0 : periodogram_peak(measured.flat().values, reach);
}

double delay(const ls_estimates& measured, double cycles_per_slot, double reach)
{
    std::vector<sample> steady(measured.tones);
    const auto step = sample(phasor(-cycles_per_slot));
    for (int slot = measured.slots - 1; slot >= 0; --slot) {
        for (int tone = 0; tone < measured.tones; ++tone) {
            steady[tone] = steady[tone] * step + measured[slot][tone];
        }
    }
    return -wide_fft_size * periodogram_peak(steady, reach / wide_fft_size);
}

std::vector<int> foreign_slots(const ls_estimates& measured, int anchor, float noise)
{
    using tone_values = Eigen::Matrix<sample, Eigen::Dynamic, 1, Eigen::DontAlign, max_tones>;
    const int tones = measured.tones;
    std::vector<int> foreign;
    for (const int step : { -1, 1 }) {
        tone_values shape = tone_values::Map(measured[anchor], tones);
        for (int slot = anchor + step; slot >= 0 && slot < measured.slots; slot += step) {
            const auto own = tone_values::Map(measured[slot], tones);
            const float known = shape.squaredNorm() + tiny, whole = own.squaredNorm();
            const sample gain = shape.dot(own) / known;
            const float other = whole - power(gain) * known;
            // Beyond a quarter for the channel's change, and 6 dB over the noise in both. A burst
            // of noise adds such power too, but leaves the gain about 1.
            if (other > whole / 4 + 4 * tones * noise * (1 + whole / known) &&
                power(gain - 1.0f) > std::min(0.1f + 4 * other / ((tones - 1) * known), 0.5f)) {
                foreign.push_back(slot);
            } else if (whole > known / 10 && other < whole / 2) {
                shape = own;
            }
        }
    }
    return foreign;
}

int first_jump(const ls_estimates& measured, int unit)
{
    const int slots = measured.slots, tones = measured.tones;
    const ls_estimates means = measured.flat();
    // Each slot is predicted from the two before, so that a frequency error is no jump.
    std::vector<float> errors(slots), noise(slots);
    for (int slot = 0; slot < slots; ++slot) {
        for (int tone = 1; tone < tones; ++tone) {
            noise[slot] += power(measured[slot][tone] - measured[slot][tone - 1]);
        }
        noise[slot] /= 2 * (tones - 1) * tones;
        if (slot >= 2) {
            const sample last = *means[slot - 1], step = last * std::conj(*means[slot - 2]);
            errors[slot] = power(*means[slot] - last * step / std::sqrt(power(step) + tiny));
        }
    }
    float usual = 0;
    // In fewer slots, most errors may be those of jumps.
    if (slots >= 16) {
        std::vector<float> sorted(errors.begin() + 2, errors.end());
        std::nth_element(sorted.begin(), sorted.begin() + sorted.size() / 3, sorted.end());
        usual = sorted[sorted.size() / 3];
    }
    const float mean_noise = std::accumulate(noise.begin(), noise.end(), 0.0f) / slots;
    for (int slot = unit; slot < slots; slot += unit) {
        // Beyond a fade's usual error, ten degrees of phase, and four times the prediction's noise.
        const float near = (noise[slot] + noise[slot - 1] + noise[slot - 2]) / 3;
        if (errors[slot] >
            std::max(
                { 20 * usual, 0.03f * power(*means[slot - 1]), 16 * std::max(near, mean_noise) })) {
            return slot;
        }
    }
    return slots;
}

pilot_fit::pilot_fit(const ls_estimates& measured)
{
    const int slots = measured.slots, tones = measured.tones, count = slots * tones;
    sample mean;
    float steady = 0;
    for (int tone = 0; tone < tones; ++tone) {
        sample sum;
        for (int slot = 0; slot < slots; ++slot) {
            sum += measured[slot][tone];
        }
        mean += sum / float(count);
        steady += power(sum / float(slots)) / tones;
    }
    const float total = energy(measured.values) / count + tiny, least = 1e-4f * total;
    misfit = std::max(total - power(mean), least) * count / std::max(count - 1, 1);
    noise = slots < 2 ? misfit : std::max(total - steady, least) * slots / (slots - 1);
    fast_noise = slots < 8 ? noise : std::max(noise_variance(measured), least);
    signal = std::max(power(mean) - misfit / count, least);
    share = power(mean) / total;
    dmrs_share = signal / std::max(steady - noise / slots, signal);
}

channel_estimate::channel_estimate(const ls_estimates& measured)
    : value(measured.slots, measured.tones), slope(measured.slots, measured.tones)
{
    const int slots = measured.slots, tones = measured.tones, count = slots * tones;
    const int shapes = std::min({ tones, 2 + tones / 3, most_shapes });
    const polynomials basis = polynomials_over(tones, shapes);
    const float noise = noise_variance(measured);
    std::vector<sample> series(slots);
    float freedom = 0;
    for (int shape = 0; shape < shapes; ++shape) {
        const float* weights = basis[shape].data();
        for (int slot = 0; slot < slots; ++slot) {
            series[slot] = std::inner_product(weights, weights + tones, measured[slot], sample());
        }
        const curve fit = best_curve(series, noise, shape > 0);
        freedom += fit.freedom;
        for (int slot = 0; slot < slots && fit.freedom > 0; ++slot) {
            for (int tone = 0; tone < tones; ++tone) {
                value[slot][tone] += weights[tone] * fit.value[slot];
                slope[slot][tone] += weights[tone] * fit.slope[slot];
            }
        }
    }
    float misfit = 0;
    for (int index = 0; index < count; ++index) {
        misfit += power(measured.values[index] - value.values[index]);
    }
    error = misfit / std::max(count - freedom, 1.0f) * (1 + freedom / count);
    error = std::max(error, 1e-4f * energy(value.values) / count + tiny);
}

} // namespace gr::nbiot::lte
