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
    const double squares = (1 - d_low_part) * (1 - d_low_part) + d_high_part * d_high_part;
    looks = (high - low) * (high - low) / (squares + d_high - d_low - 1);
}

energy_map::energy_map(const residual& carrier, span rows, double cfo, const energy_band& whole)
    : d_antennas(carrier.antennas()),
      d_first_row(rows.first),
      d_first_whole_row(row_of(carrier.start() - 1) + 1),
      d_rows(rows.end - rows.first),
      d_bins{ whole.d_low, whole.d_high + 2 },
      d_sums(carrier.summed(rows, d_bins)),
      d_cfo(cfo),
      d_places(d_rows + 1, -1)
{
    d_subcarriers.reserve(max_tones);
    d_subcarrier_sums.reserve(d_places.size());
    for (int index = 0; index < max_tones; ++index) {
        d_subcarriers.emplace_back((index - 5.5) * hz(15000) + cfo, hz(15000));
    }
}

residual::cumulative_spectrum energy_map::spectrum(int64_t first, int64_t end) const
{
    const double *before = sums(first), *after = sums(end);
    const float scale = 1.0f / int(end - first);
    residual::cumulative_spectrum mean;
    for (int64_t bin = d_bins.first; bin < d_bins.end; ++bin) {
        mean[bin] = scale * float(after[bin] - before[bin]);
    }
    return mean;
}

void energy_map::outside_the_map() { throw std::logic_error("a row lies outside the energy map"); }

const energy_map::subcarrier_sums& energy_map::by_subcarrier(int64_t row) const
{
    const double* below = sums(row);
    int& place = d_places[row - d_first_row];
    if (place < 0) {
        place = d_subcarrier_sums.size();
        subcarrier_sums& own = d_subcarrier_sums.emplace_back();
        for (int index = 0; index < max_tones; ++index) {
            own[index] = d_subcarriers[index].power_in(below);
        }
    }
    return d_subcarrier_sums[place];
}

std::vector<noise_floor> energy_map::floors(span starts, int hop, int rows) const
{
    // So many runs are sorted side by side, with no branch.
    constexpr int batch = 4;
    using by_run = Eigen::Array<float, batch, 1>;
    const int count = runs_in(starts, hop);
    const int past = brief_past(rows);
    const float width = d_subcarriers[0].width;
    // Those four of twelve lie 0.69 deviations below the mean.
    const float bias = 1 + 0.69f / std::sqrt(d_subcarriers[0].looks * d_antennas * rows);
    std::vector<noise_floor> found(count);
    for (int first = 0; first < count; first += batch) {
        Eigen::Matrix<float, max_tones, batch> during, before;
        for (int run = 0; run < batch; ++run) {
            const int64_t row = starts.first + std::min(first + run, count - 1) * hop;
            const auto at = [&](int64_t own) {
                return Eigen::Matrix<double, max_tones, 1>::Map(by_subcarrier(own).data());
            };
            const auto opening = at(row);
            during.col(run) = (at(row + rows) - opening).cast<float>();
            before.col(run) = (opening - at(row - past)).cast<float>();
        }
        std::array<by_run, 5> least;
        least.fill(by_run::Constant(INFINITY));
        const Eigen::Matrix<float, batch, max_tones> by_tone = during.transpose();
        for (int tone = 0; tone < max_tones; ++tone) {
            by_run own = by_tone.col(tone);
            for (by_run& kept : least) {
                const by_run larger = kept.max(own);
                kept = kept.min(own);
                own = larger;
            }
        }
        const by_run quiet =
            (least[1] + least[2] + least[3] + least[4]) * (bias / 4 / width / rows);
        for (int run = 0; run < std::min(batch, count - first); ++run) {
            const float floor = std::max(quiet[run], tiny);
            const float lowest = std::max(before.col(run).minCoeff() / (width * past), tiny);
            found[first + run] = { floor, std::min(floor, most_shared_rise * lowest) };
        }
    }
    return found;
}

bool energy_map::is_a_sidelobe(double frequency, bool narrow, const onset& rise, int rows) const
{
    const int64_t row = rise.row;
    const int past = brief_past(rows);
    const subcarrier_sums &first = by_subcarrier(row - past), &opening = by_subcarrier(row),
                          &last = by_subcarrier(row + rows);
    const double place = (frequency - d_cfo) / hz(15000) + 5.5;
    double sum = 0;
    for (int index = 0; index < max_tones; ++index) {
        const double before =
            std::max((opening[index] - first[index]) / past, rise.base * hz(15000));
        const double step = (last[index] - opening[index]) / rows - before;
        const double apart = index - place;
        sum += std::abs(apart) > 1.2 ? step / (apart * apart) : 0;
    }
    // A sinc² peaks at 1/(πx)², and its own subcarrier holds 0.77 of it.
    const auto peak = float(sum / (0.77 * pi * pi * hz(15000)));
    return rise.level - rise.base <= thresholds::least_over_sidelobes(narrow) * peak;
}

bool energy_map::is_part_of_more(double centre, const onset& rise, int rows) const
{
    const int64_t row = rise.row;
    const float excess = rise.level - rise.base;
    const auto rise_at = [&](int tones) {
        const energy_band band(centre + tones * hz(3750), hz(3750));
        // The past may be quiet by chance, or lie before the stream.
        const float before = std::max(level(band, row - brief_past(rows), row), rise.base);
        return level(band, row, row + rows) - before;
    };
    const float below = std::min(rise_at(-1), rise_at(-2)),
                above = std::min(rise_at(1), rise_at(2));
    return std::min(below, above) > thresholds::most_beside * excess ||
           std::max(below, above) > thresholds::most_on_one_side * excess;
}

onset energy_map::step_at(
    const energy_band& band, int64_t row, int rows, float high, float floor, float least_llr) const
{
    const float looks = band.looks * d_antennas, high_looks = looks * rows;
    const int quarter = std::max(rows / 4, 1);
    onset best{ 0, high, high, row };
    const auto consider = [&](float low, float low_looks) {
        const float rise = high - low;
        if (!could_pass(low, high, high_looks * low_looks / (high_looks + low_looks), least_llr)) {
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
