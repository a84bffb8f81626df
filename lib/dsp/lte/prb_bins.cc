// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/prb_bins.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::lte {
namespace {

std::vector<float> energies(const prb_bins& bins)
{
    std::vector<float> each(bins.windows);
    for (int window = 0; window < bins.windows; ++window) {
        each[window] = window_values::Map(bins[window]).squaredNorm();
    }
    return each;
}

window_values pattern_of_a_constant(double lowest, int size)
{
    const auto sinc = [](double x) { return x == 0 ? 1 : std::sin(pi * x) / (pi * x); };
    Eigen::Matrix<std::complex<double>, max_tones, 1> pattern;
    for (int bin = 0; bin < max_tones; ++bin) {
        const double distance = std::remainder(lowest + bin, size);
        pattern[bin] =
            sinc(distance) / sinc(distance / size) * phasor(-distance * (1 - 1.0 / size) / 2);
    }
    return (pattern / (pattern.norm() + 1e-12)).cast<sample>();
}

} // namespace

void remove_constant(const prb_bins& bins, double distance, int size)
{
    constexpr float silent = 1e-29f;
    const std::vector<float> energy = energies(bins);
    std::vector<float> filled;
    std::copy_if(energy.begin(), energy.end(), std::back_inserter(filled), [](float each) {
        return each > silent;
    });
    if (filled.empty()) {
        return;
    }
    // A window that an edge of the stream cuts must not count as much as the others.
    const auto usual = filled.begin() + (filled.size() - 1) / 2;
    std::nth_element(filled.begin(), usual, filled.end());

    const window_values pattern = pattern_of_a_constant(distance, size);
    std::complex<double> amount;
    double weights = 0;
    for (int window = 0; window < bins.windows; ++window) {
        const double weight = energy[window] > silent ? 1.0 / std::max(energy[window], *usual) : 0;
        amount += weight * std::complex<double>(pattern.dot(window_values::Map(bins[window])));
        weights += weight;
    }
    const window_values constant = pattern * sample(amount / weights);
    for (int window = 0; window < bins.windows; ++window) {
        window_values::Map(bins[window]) -= constant;
    }
}

void mark_unbroken(const prb_bins& bins, bool* unbroken)
{
    constexpr int reach = 3, fewest_alike = 3;
    const std::vector<float> energy = energies(bins);
    const int last = bins.windows - 1;
    for (int window = 0; window <= last; ++window) {
        int alike = 0;
        for (int other = window - reach; other <= window + reach; ++other) {
            const int mirrored = std::clamp(last - std::abs(last - std::abs(other)), 0, last);
            alike += energy[window] <= 10 * energy[mirrored];
        }
        unbroken[window] = alike >= fewest_alike;
    }
}

} // namespace gr::nbiot::lte
