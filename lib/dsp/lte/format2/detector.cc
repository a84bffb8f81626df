// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/format2/detector.h"

#include "dsp/lte/format2/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::format2 {
namespace {

//! In bands: two tones at 15 kHz.
constexpr int margin = 6;

double band_step(bool narrow) { return hz(narrow ? 1875 : 5000); }

//! The ratio r of levels at which n·(r − 1 − ln r), the LLR of n looks, reaches the gate.
float gate_ratio(float looks)
{
    const float excess = std::sqrt(2 * thresholds::power_gate / looks);
    return 1 + excess + excess * excess / 3;
}

//! Whether the levels around this band are those of one tone, or of two.
bool is_a_tone(const float* level, float floor, bool narrow)
{
    const auto share = [&](int offset) { return (level[offset] - floor) / (*level - floor); };
    const int tone = narrow ? 2 : 3;
    const auto goes_on = [&](int side) {
        return std::min(share(side * tone), share(side * 2 * tone)) > thresholds::most_beside;
    };
    // At 3.75 kHz a row's own window widens the tone, so its edge is three bands away too.
    return std::max(share(-1), share(1)) <= thresholds::most_in_next_band &&
           std::min(share(-3), share(3)) <= thresholds::most_a_tone_away && !goes_on(-1) &&
           !goes_on(1);
}

//! The row of the greatest step in level, unless that is too small or nearer the next run's start.
std::optional<int64_t> onset_near(const energy_map& energy,
                                  const energy_band& band,
                                  int64_t opening,
                                  int64_t at,
                                  int rows,
                                  float floor)
{
    // Before the stream's opening there was noise too.
    const auto level_at = [&](int64_t row) {
        return energy.level(band, row, row + rows) +
               floor * std::clamp(float(opening - row) / rows, 0.0f, 1.0f);
    };
    const auto step_at = [&](int64_t row) { return level_at(row) - level_at(row - rows); };
    const float excess = level_at(at) - floor;
    const int hop = rows / 2;
    const float step = step_at(at);
    if (step < (1 - thresholds::most_before) * excess || step <= step_at(at - hop) ||
        step < step_at(at + hop)) {
        return {};
    }
    int64_t best = at;
    for (int64_t row = at - hop / 2; row <= at + hop / 2; row += (hop + 7) / 8) {
        best = step_at(row) > step_at(best) ? row : best;
    }
    return best;
}

} // namespace

detector::detector(double cfo, const std::vector<search>& searches, std::vector<float> signs)
    : d_cfo(cfo), d_signs(std::move(signs)), d_whole(0, 1)
{
    double low = cfo - hz(90e3), high = cfo + hz(90e3);
    for (const search& each : searches) {
        scan& own = d_scans.emplace_back(scan{ each, {}, {} });
        const double step = band_step(each.narrow), width = hz(each.narrow ? 3750 : 13000);
        const int count = int((each.highest - each.lowest) / step) + 2 + 2 * margin;
        for (int index = 0; index < count; ++index) {
            const double centre = (each.lowest + each.highest + (2 * index + 1 - count) * step) / 2;
            own.centres.push_back(centre);
            own.bands.emplace_back(centre, width);
            low = std::min(low, centre - width), high = std::max(high, centre + width);
        }
        for (const int slots : each.lengths) {
            d_longest = std::max(d_longest, each.narrow ? 4 * slots : slots);
        }
    }
    d_whole = { (low + high) / 2, high - low + hz(4000) };
}

void detector::add_rises(const residual& carrier,
                         const energy_map& energy,
                         const scan& own,
                         int slots,
                         span ends,
                         std::vector<gated_rise>& rises) const
{
    // Runs start on a grid that all calls share.
    const int rows = own.narrow ? 4 * slots : slots, hop = rows / 2;
    const int64_t first = std::max(ends.first - rows - hop, row_of(carrier.start()) - hop + 1);
    const int64_t end = std::min(ends.end - rows - hop, row_of(carrier.end()));
    const int count = own.bands.size();
    const float ratio = gate_ratio(own.bands[margin].looks * carrier.antennas() * rows);
    std::vector<float> levels(count);
    int64_t at = first + (hop - first % hop) % hop - hop;
    for (const noise_floor& noise : energy.floors({ at + hop, end }, hop, rows)) {
        at += hop;
        const auto spectrum = energy.spectrum(at, at + rows);
        for (int index = 0; index < count; ++index) {
            const energy_band& band = own.bands[index];
            levels[index] = std::max(band.power_in(spectrum.data()) / band.width, tiny);
        }
        const float floor = noise.level;
        for (int index = margin; index < count - margin; ++index) {
            const float excess = levels[index] - floor;
            if (levels[index] <= ratio * floor || !is_a_tone(&levels[index], floor, own.narrow) ||
                (slots > 8 && excess * symbols_per_slot * slots * carrier.antennas() >
                                  thresholds::ample_energy * floor)) {
                continue;
            }
            const energy_band& band = own.bands[index];
            const auto begins = onset_near(energy, band, row_of(carrier.start()), at, rows, floor);
            if (!begins) {
                continue;
            }
            const int64_t row = *begins;
            const auto excess_in = [&](int first, int count) {
                return energy.level(band, row + first, row + first + count) - floor;
            };
            const int half = rows / 2;
            if (slots > 4 &&
                std::min({ excess_in(0, half), excess_in(half / 2, half), excess_in(half, half) }) <
                    thresholds::least_half * excess_in(0, rows)) {
                continue;
            }
            if (energy.is_a_sidelobe(
                    own.centres[index], own.narrow, { 0, levels[index], floor, row }, rows)) {
                continue;
            }
            // A band takes in three quarters of its tone.
            const double spacing = hz(own.narrow ? 3750 : 15000), centre = own.centres[index];
            const footprint extent{ double(row * wide_slot_size),
                                    double((row + rows) * wide_slot_size),
                                    centre,
                                    spacing,
                                    spacing,
                                    excess * band.width / 0.75f };
            rises.push_back({ { own.narrow, slots, row, centre, excess / floor }, &own, extent });
        }
    }
}

std::vector<sighting>
detector::detect(const residual& carrier, span ends, const std::vector<claim>& claims) const
{
    const energy_map energy(carrier, { ends.first - 3 * d_longest, ends.end }, d_cfo, d_whole);
    std::vector<gated_rise> rises;
    for (const scan& own : d_scans) {
        for (const int slots : own.lengths) {
            add_rises(carrier, energy, own, slots, ends, rises);
        }
    }
    std::stable_sort(rises.begin(), rises.end(), [](auto& a, auto& b) {
        return a.extent.power > b.extent.power;
    });
    std::vector<sighting> found;
    for (const gated_rise& each : rises) {
        float left = 0;
        for (const claim& known : claims) {
            left += known.where.power_in(each.extent, known.own_gain, known.sidelobe_limit);
        }
        // Of the bursts that overlap in time, the caller first deals with the strongest.
        const auto overlaps = [&](const sighting& other) {
            return other.extent().shared_time(each.extent) > wide_slot_size;
        };
        if (each.extent.power < left || std::any_of(found.begin(), found.end(), overlaps)) {
            continue;
        }
        const auto own = synchronise(carrier, each, { d_signs.data(), each.in->cells });
        if (own && !is_claimed(own->extent(), claims) && own->where.frequency >= each.in->lowest &&
            own->where.frequency <= each.in->highest) {
            found.push_back(*own);
        }
    }
    return found;
}

} // namespace gr::nbiot::lte::format2
