// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/canceller_setup.h"

#include <algorithm>
#include <sstream>
#include <stdexcept>

namespace gr::nbiot::zp {
namespace {

// Single-precision samples hold no more than this ratio of LTE to noise.
constexpr double greatest_lte_to_noise = 1e9;
constexpr double least_power = 1e-30, greatest_power = 1e30;

} // namespace

double tap_energy(const std::vector<cd>& taps)
{
    double energy = 0;
    for (const cd tap : taps) {
        if (!std::isfinite(tap.real()) || !std::isfinite(tap.imag())) {
            throw std::invalid_argument("LTE's taps must be finite");
        }
        energy += std::norm(tap);
    }
    if (energy > greatest_power) {
        std::ostringstream message;
        message << "the energy of LTE's taps must be 0 to " << greatest_power << ", not " << energy;
        throw std::invalid_argument(message.str());
    }
    return energy;
}

double usable_noise_power(const std::vector<cd>& taps, double noise_power)
{
    return std::max({ noise_power, tap_energy(taps) / greatest_lte_to_noise, least_power });
}

std::vector<cd> letter_taps(std::vector<cd> taps, double noise_power)
{
    if (const double norm = std::sqrt(tap_energy(taps))) {
        const double amplitude = std::sqrt(greatest_lte_to_noise * noise_power);
        for (cd& tap : taps) {
            tap = tap / norm * amplitude;
        }
    }
    return taps;
}

double uncancelled_power(geometry shape, const std::vector<cd>& taps, double noise_power)
{
    return noise_power + tap_energy(taps) * shape.subcarriers / shape.size();
}

} // namespace gr::nbiot::zp
