// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/detect/energy_map.h"

#include "dsp/lte/thresholds.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::nbiot::lte {
namespace {

//! Noise is white only to about 3 %. Unless a long past confirms that, other subcarriers count for
//! no more looks than this.
constexpr float most_floor_looks = 1000;

//! A rise that the other subcarriers share is noise, up to this ratio; beyond it they are busy.
constexpr float most_shared_rise = 4;

//! Kept between maps, since fresh pages cost more than filling them.
thread_local std::vector<double> storage;

int brief_past(int rows) { return std::max(rows / 4, 2); }

float step_llr(float low, float low_looks, float high, float high_looks)
{
    const float pooled = (low * low_looks + high * high_looks) / (low_looks + high_looks);
    return low_looks * std::log(pooled / low) + high_looks * std::log(pooled / high);
}

} // namespace

energy_band::energy_band(double centre, double band_width) : width(band_width)
{
    const auto position = [](double frequency) {
        return std::clamp((frequency + 0.5) * wide_slot_size + 0.5, 0.0, wide_slot_size - 1e-3);
    };
    const double low = position(centre - width / 2), high = position(centre + width / 2);
    d_low = int(low), d_low_part = low - d_low;
    d_high = int(high), d_high_part = high - d_high;
    const double squares = std::pow(1 - d_low_part, 2) + std::pow(d_high_part, 2);
    looks = std::pow(high - low, 2) / (squares + d_high - d_low - 1);
}

energy_map::energy_map(const residual& carrier, span rows, double cfo, const energy_band& whole)
    : d_antennas(carrier.antennas()),
      d_columns(whole.d_high + 2 - whole.d_low),
      d_first_row(rows.first),
      d_first_whole_row(row_of(carrier.start() - 1) + 1),
      d_rows(rows.end - rows.first),
      d_sums(storage)
{
    d_sums.resize(std::max<std::size_t>(d_sums.size(),
                                        (rows.end - rows.first + 1) * d_columns + whole.d_low));
    for (int index = 0; index < max_tones; ++index) {
        d_subcarriers.emplace_back((index - 5.5) * hz(15000) + cfo, hz(15000));
    }
    static const residual::cumulative_spectrum silence{};
    double* before = d_sums.data() + whole.d_low;
    std::fill_n(before, d_columns, 0);
    for (int64_t row = rows.first; row < rows.end; ++row, before += d_columns) {
        // Each row is an allocation of its own, which the processor cannot foresee.
        if (const auto* later = carrier.spectrum(row + 4)) {
            for (int column = 0; column < d_columns; column += 16) {
                __builtin_prefetch(later->data() + whole.d_low + column);
            }
        }
        const auto* spectrum = carrier.spectrum(row);
        std::transform(before,
                       before + d_columns,
                       (spectrum ? *spectrum : silence).data() + whole.d_low,
                       before + d_columns,
                       std::plus<double>());
    }
}

void energy_map::outside_the_map() { throw std::logic_error("a row lies outside the energy map"); }

float energy_map::quiet_level(int64_t row, int rows) const
{
    // A sort's branches cannot be predicted here.
    float least[] = { INFINITY, INFINITY, INFINITY, INFINITY, INFINITY };
    for (const energy_band& each : d_subcarriers) {
        float own = level(each, row, row + rows);
        for (float& kept : least) {
            const float larger = std::max(kept, own);
            kept = std::min(kept, own);
            own = larger;
        }
    }
    // Those four of twelve lie 0.69 deviations below the mean.
    const float bias = 1 + 0.69f / std::sqrt(d_subcarriers[0].looks * d_antennas * rows);
    return (least[1] + least[2] + least[3] + least[4]) / 4 * bias;
}

noise_floor energy_map::floor_at(int64_t row, int rows) const
{
    const float floor = quiet_level(row, rows);
    float before = INFINITY;
    for (const energy_band& each : d_subcarriers) {
        before = std::min(before, level(each, row - brief_past(rows), row));
    }
    return { floor, std::min(floor, most_shared_rise * before) };
}

onset energy_map::step_at(
    const energy_band& band, int64_t row, int rows, float high, float floor, float least_llr) const
{
    const float looks = band.looks * d_antennas, high_looks = looks * rows;
    const int quarter = std::max(rows / 4, 1);
    onset best{ 0, high, high };
    const auto consider = [&](float low, float low_looks) {
        const float rise = high - low;
        if (!could_pass(low, high, high_looks, least_llr)) {
            return;
        }
        // A burst fills its run, if only as it would in a fade of 6 dB.
        const float least = low + rise / 4 - 2 * low / std::sqrt(looks * quarter);
        if (level(band, row, row + quarter) > least &&
            level(band, row + rows - 2 * quarter, row + rows) > least) {
            if (const float llr = step_llr(low, low_looks, best.level, high_looks);
                llr > best.llr) {
                best.llr = llr, best.base = low;
            }
        }
    };
    const float floor_looks = 4 * d_subcarriers[0].looks * d_antennas * rows;
    const int64_t known = row - d_first_whole_row;
    if (known < 1) {
        consider(floor ? floor : tiny, floor_looks);
        best.llr = std::min(best.llr, thresholds::onset_llr_at_stream_start);
        return best;
    }
    // The long past knows the level better, but may hold an earlier burst.
    for (const int64_t past : { brief_past(rows), lead(rows) }) {
        const float before = level(band, row - std::min(past, known), row);
        const float before_looks = looks * std::min(past, known);
        // Four looks at the floor keep a short past from seeming quiet by chance.
        const float ceiling =
            most_shared_rise * (before * before_looks + 4 * floor) / (before_looks + 4);
        const float shared = std::min(floor, ceiling), excess = before - shared;
        if (excess > 0 && excess * excess * before_looks > 4 * shared * shared) {
            consider(before, before_looks);
        } else {
            const float both =
                before_looks +
                (past == lead(rows) ? floor_looks : std::min(floor_looks, most_floor_looks));
            consider(shared + std::max(excess, 0.0f) * before_looks / both, both);
        }
    }
    return best;
}

float energy_map::dispersion(const energy_band& band, int64_t first, int rows) const
{
    constexpr int parts = 8;
    const int part = rows / parts;
    const float mean = level(band, first, first + rows);
    float squares = 0;
    for (int64_t row = first; row < first + rows; row += part) {
        squares += std::pow(level(band, row, row + part) / mean - 1, 2.0f);
    }
    return squares / (parts - 1) * band.looks * d_antennas * part;
}

std::vector<float>
energy_map::start_costs(const energy_band& band, span rows, const onset& rise) const
{
    // A burst is taken to be there until it has faded by 8 dB, which this base gives.
    const float high = rise.level, low = std::max(rise.base, high / 20);
    const float looks = band.looks * d_antennas, log_ratio = std::log(high / low);
    std::vector<float> costs(rows.end - rows.first + 1);
    for (int64_t row = rows.first; row < rows.end; ++row) {
        const float own = std::min(level(band, row, row + 1), 3 * high);
        costs[row - rows.first + 1] =
            costs[row - rows.first] + looks * (own / low - own / high - log_ratio);
    }
    const float least = *std::min_element(costs.begin(), costs.end());
    for (float& each : costs) {
        each -= least;
    }
    return costs;
}

float energy_map::spectral_flatness(span rows, double centre, int tones) const
{
    float sum = 0, log_sum = 0;
    for (int tone = 0; tone < tones; ++tone) {
        const energy_band band(centre + hz(15000) * (tone - (tones - 1) / 2.0), hz(15000));
        const float own = level(band, rows.first, rows.end);
        sum += own, log_sum += std::log(own);
    }
    return std::exp(log_sum / tones) / (sum / tones);
}

} // namespace gr::nbiot::lte
