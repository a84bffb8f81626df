// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/periodogram.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {

periodogram::periodogram(const band& band, const input_block& block) : d_band(band)
{
    const int slot = band.slot_size(), rows = band.end - band.first;
    // A narrow recording has few bins to average, and cheap transforms.
    const int windows = std::clamp(512 / band.fft_size, 2, 14);
    d_powers.setZero(rows, (block.antennas[0].size / slot - margin_slots) / 2);
    const double lowest_hz = band.frequency_hz(band.first) - band.shift_hz;
    window_dft transform(band.fft_size, lowest_hz / band.rate(), true);
    for (const signal& samples : block.antennas) {
        for (int window = 0; window < windows * subframes(); ++window) {
            const sample* bins = transform(samples, slot + int64_t{ 2 } * slot * window / windows);
            add_powers(bins, rows, 1.0f / windows, &d_powers(0, window / windows));
        }
    }
    d_prbs.resize(subframes(), band.end_prb - band.first_prb);
    for (int prb = band.first_prb; prb < band.end_prb; ++prb) {
        d_prbs.col(prb - band.first_prb) = sum(prb * prb_size, (prb + 1) * prb_size);
    }

    // A mistuned carrier overhangs one edge of its PRB. What lies beyond both, or runs on
    // further than the frequency error allows, is LTE.
    const int reach = 1 + std::lround(band.cfo_limit_hz / spacing_hz);
    const auto carrier_at = [&](int low) -> Eigen::ArrayXf {
        const int high = low + prb_size;
        const Eigen::ArrayXf below = sum(low - reach, low), above = sum(high, high + reach);
        const Eigen::ArrayXf overhang =
            (below - 2 * above.max(sum(low - 2 * reach, low - reach)))
                .max(above - 2 * below.max(sum(high + reach, high + 2 * reach)));
        return sum(low, high) + overhang.max(0.0f);
    };
    if (band.carrier) {
        d_carrier = carrier_at(*band.carrier);
    } else {
        d_carrier.setZero(subframes());
        for (int low = -2 * prb_size; low <= band.subcarriers + prb_size; low += prb_size / 2) {
            d_carrier = d_carrier.max(carrier_at(low));
        }
    }

    const int below = std::max(-band.first, 0), above = std::max(band.end - band.subcarriers, 0);
    const Eigen::ArrayXf means = d_powers.rowwise().mean();
    Eigen::ArrayXf guard(below + above);
    guard << means.head(below), means.tail(above);
    // The lower quartile, since other carriers may lie there too.
    d_noise = band.lte_prbs && guard.size() >= prb_size ? prb_size * quantile(guard, 0.25) : 0;
}

Eigen::ArrayXf periodogram::sum(int first, int end) const
{
    first = std::clamp(first, d_band.first, d_band.end);
    end = std::clamp(end, first, d_band.end);
    return d_powers.middleRows(first - d_band.first, end - first).colwise().sum();
}

float periodogram::carrier_share(int subframe, float mean_power) const
{
    // A burst's end may fall between this subframe's windows, but not between its neighbours'.
    const float around = std::max(d_carrier[std::max(subframe - 1, 0)],
                                  d_carrier[std::min(subframe + 1, subframes() - 1)]);
    return std::max(d_carrier[subframe] / (d_powers.col(subframe).sum() + tiny),
                    around / (mean_power + tiny));
}

bool periodogram::leaks_into(int lowest) const
{
    Eigen::ArrayXf leakage = Eigen::ArrayXf::Zero(subframes());
    for (int prb = d_band.first_prb; prb < d_band.end_prb; ++prb) {
        if (const float apart = std::abs(prb - float(lowest) / prb_size); apart >= 1) {
            leakage += (d_prbs.col(prb - d_band.first_prb) - d_noise) / (3 * apart * apart - 2);
        }
    }
    return !d_noise ||
           threshold::adjacent_leakage * leakage.maxCoeff() > threshold::harmless_leakage * d_noise;
}

bool periodogram::is_loudest(int lowest) const
{
    return threshold::same_level * sum(lowest, lowest + prb_size).maxCoeff() > d_prbs.maxCoeff();
}

} // namespace gr::nbiot::lte::frontend
