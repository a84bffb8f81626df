// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/clock_drift.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>

namespace gr::nbiot::zp {
namespace {

constexpr int bands = 32;
// In samples from the first symbol to the last.
constexpr double reach = 5, coarse_step = 0.5;

struct cross_spectrum {
    double share;               //!< of the time from the first symbol to the last
    std::array<cd, bands> sums; //!< from the lowest frequency up
};

cross_spectrum cross(const buffer& later, const buffer& earlier, double share)
{
    cross_spectrum result{ share, {} };
    const int width = later.size() / bands;
    for (int band = 0; band < bands; ++band) {
        const int first = (band + bands / 2) % bands * width;
        cf sum;
        volk_32fc_x2_conjugate_dot_prod_32fc(&sum, &later[first], &earlier[first], width);
        result.sums[band] = sum;
    }
    return result;
}

double correlation(const std::vector<cross_spectrum>& pairs, double delay)
{
    double total = 0;
    for (const cross_spectrum& pair : pairs) {
        const cd step = std::polar(1.0, two_pi / bands * delay * pair.share);
        // Horner's rule in four chains, which the processor runs side by side.
        const cd square = step * step, fourth = square * square;
        cd chains[4] = {};
        for (int band = bands - 4; band >= 0; band -= 4) {
            for (int i = 0; i < 4; ++i) {
                chains[i] = chains[i] * fourth + pair.sums[band + i];
            }
        }
        const cd sum = chains[0] + chains[1] * step + (chains[2] + chains[3] * step) * square;
        total += std::sqrt(std::norm(sum));
    }
    return total;
}

double best_delay(const std::vector<cross_spectrum>& pairs)
{
    double best = 0, most = 0;
    for (double delay = -reach; delay <= reach; delay += coarse_step) {
        if (const double value = correlation(pairs, delay); value > most) {
            best = delay;
            most = value;
        }
    }
    for (const double step : { coarse_step / 2, coarse_step / 10 }) {
        const double below = correlation(pairs, best - step),
                     above = correlation(pairs, best + step);
        if (const double curvature = 2 * correlation(pairs, best) - below - above; curvature > 0) {
            best += step * std::clamp((above - below) / (2 * curvature), -2.0, 2.0);
        }
    }
    return best;
}

} // namespace

drift_fit estimate_drift(const std::vector<buffer>& spectra, const std::vector<int>& times)
{
    const int count = spectra.size(), length = spectra[0].size();
    const double span = times.back() - times.front();
    std::vector<cross_spectrum> pairs;
    double energy = 0;
    for (int a = 0; a < count; ++a) {
        cf own;
        volk_32fc_x2_conjugate_dot_prod_32fc(&own, spectra[a].data(), spectra[a].data(), length);
        energy += own.real();
        for (int b = 0; b < a; ++b) {
            pairs.push_back(cross(spectra[a], spectra[b], (times[a] - times[b]) / span));
        }
    }
    const auto common = [&](double delay) {
        return (energy + 2 * correlation(pairs, delay)) / count;
    };
    const double delay = best_delay(pairs), explained = common(delay);
    // The floor is above the rounding of the sums.
    const double noise = std::max(energy - explained, 1e-5 * energy) / ((count - 1) * length);
    return { delay / span, noise > 0 ? (explained - common(0)) / noise : 0 };
}

} // namespace gr::nbiot::zp
