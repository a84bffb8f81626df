// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/scan.h"

namespace gr::nbiot::lte {
namespace {

constexpr std::size_t most_a_band = 256;

//! In slots.
std::vector<int> run_lengths(stage which, int unit)
{
    if (which == stage::plain) {
        return { unit };
    }
    if (which == stage::several_tones) {
        return { unit, 2 * unit };
    }
    if (which == stage::weak) {
        return unit == 2 ? std::vector{ 8, 16, 32, 128 } : std::vector{ 4 * unit, 8 * unit, 128 };
    }
    return { unit == 8 ? 512 : 256 };
}

//! Of the carrier's subcarriers, the nearest to a band's lowest tone; it may lie outside them.
int lowest_subcarrier(const band& where)
{
    return int(std::lround(where.centre * wide_fft_size + (max_tones - where.shape.tones()) / 2.0));
}

//! Whether most of a band's power lies in two adjacent subcarriers, as a single tone's does.
bool lopsided(const band& where, const subcarrier_levels& levels)
{
    const int tones = where.shape.tones();
    const int first = lowest_subcarrier(where);
    if (first < 0 || first + tones > max_tones) {
        return false;
    }
    float sum = levels[first], single = sum, pair = 0;
    for (int tone = first + 1; tone < first + tones; ++tone) {
        sum += levels[tone];
        single = std::max(single, levels[tone]);
        pair = std::max(pair, levels[tone - 1] + levels[tone]);
    }
    return single > 0.68f * sum || pair > (tones == 3 ? 0.92f : 0.75f) * sum;
}

//! Where the power rises, or stands above the least that the band has lately held.
std::vector<int> likely_starts(const level_steps& steps, span rows, span known, int slots, int unit)
{
    const int hop = slots == 2 * unit ? std::min(unit / 2, 2) : std::max(slots / 4, 1);
    float quiet = INFINITY;
    for (int64_t row = known.first; row + slots <= known.end && slots > unit; row += hop) {
        quiet = std::min(quiet, steps.during(row));
    }
    std::vector<int> chosen;
    for (int index = 0; index < rows.end - rows.first; index += hop) {
        const double row = rows.first + index + 0.5;
        const bool loud =
            index % slots == 0 && steps.during(row) > quiet * (1 + 6 * steps.spread());
        const bool rises = steps.rises(row, slots <= 4 * unit ? 2.5f : 1.5f);
        if (rises ? slots > 2 * unit || !steps.misplaced(row, hop) : loud) {
            chosen.push_back(index);
        }
    }
    return chosen;
}

//! Whether the band's subcarriers are about equally loud, and those next to it far quieter.
bool fills_just(const band& where, const subcarrier_levels& levels)
{
    const int first = lowest_subcarrier(where), end = first + where.shape.tones();
    if (first < 0 || end > max_tones) {
        return false;
    }
    const auto [least, most] = std::minmax_element(levels.begin() + first, levels.begin() + end);
    const float beside = std::max(first ? levels[first - 1] : 0, end < max_tones ? levels[end] : 0);
    return 5 * *least > *most && 2 * beside < *least;
}

//! The two rows in which a burst may start, wherever the band steps far up.
std::vector<int> plain_starts(
    const band& where, const level_sums& sums, int column, const level_steps& steps, span rows)
{
    std::vector<int> chosen;
    const int count = int(rows.end - rows.first);
    for (int index = 0; index < count; ++index) {
        const double row = rows.first + index;
        const float level = steps.during(row + 0.5);
        const auto loud = [&](double own) { return 2 * sums.mean(column, own, own + 1) > level; };
        if (level > 3 * steps.before(row - 1, 2) && loud(row) && !loud(row - 1) &&
            fills_just(where, levels_over(sums, row + 0.5, where.shape.unit_slots()))) {
            chosen.insert(chosen.end(), { std::max(index - 1, 0), index });
        }
    }
    return chosen;
}

//! Adds the best peaks that do not overlap.
void thin_out(std::vector<scanned> peaks, std::vector<scanned>& kept)
{
    sort_by_score(peaks);
    const std::size_t first = kept.size();
    for (const scanned& each : peaks) {
        const double length = each.seen.slots * wide_slot_size, start = each.seen.start;
        const auto covers = [&](const scanned& other) {
            return overlap(start, start + length, other.seen.start, other.seen.start + length);
        };
        if (kept.size() < first + most_a_band &&
            std::none_of(kept.begin() + first, kept.end(), covers)) {
            kept.push_back(each);
        }
    }
}

std::vector<scanned> scan_runs(const band& where,
                               matched_band& matched,
                               const level_sums& subcarriers,
                               const level_steps& steps,
                               const std::vector<int>& starts,
                               int slots,
                               float least)
{
    const int count = slots * where.shape.tones(), phases = where.shape.pilots->phases;
    coherent_sum sum(std::vector<sample>(slots, 1), false);
    std::vector<scanned> peaks;
    for (int phase = 0; phase < phases; ++phase) {
        if (phases > 1) {
            matched.set_phase(phase);
        }
        for (const int index : starts) {
            const auto [peak, seen] = matched.peak(sum, index, slots);
            const double row = seen.start / wide_slot_size;
            const float pilots = peak / (count * wide_fft_size * steps.during(row));
            if (pilots + rise::most > least) {
                const float floor = where.shape.tones() < max_tones
                                        ? noise_floor(levels_over(subcarriers, row, slots), slots)
                                        : 0;
                // The grid of timings and frequencies may miss a good part of the pilots' power.
                const rise up = steps.rise_at(row, floor);
                const float score = pilots + up.evidence_given(1.6f * pilots / count);
                if (score > least) {
                    peaks.push_back({ &where, seen, up, score });
                }
            }
        }
    }
    return peaks;
}

} // namespace

std::vector<scanned> scan_several_tones(const scan_task& task, const std::vector<band>& bands)
{
    const int longest = run_lengths(task.which, 8).back();
    const level_sums sums = task.sums(0, task.first_column + bands.size(), longest);
    const span known{ std::max<int64_t>(sums.rows.first, std::ceil(task.origin())),
                      std::min(sums.rows.end, task.carrier.end() / wide_slot_size) };
    std::vector<scanned> found;
    int column = task.first_column;
    for (const band& where : bands) {
        const int unit = where.shape.unit_slots();
        // Three tones have the fewest pilots to spare.
        const bool fine = unit == 8 && task.which == stage::several_tones;
        matched_band matched(
            where, task.carrier, task.rows.first, task.rows.end - task.rows.first + longest, fine);
        for (const int slots : run_lengths(task.which, unit)) {
            const level_steps steps(
                sums, column, slots, looks_a_tone * where.shape.tones(), task.origin());
            std::vector<int> starts = task.which == stage::plain
                                          ? plain_starts(where, sums, column, steps, task.rows)
                                          : likely_starts(steps, task.rows, known, slots, unit);
            const auto single = [&](int index) {
                return lopsided(where, levels_over(sums, task.rows.first + index + 0.5, slots));
            };
            starts.erase(std::remove_if(starts.begin(), starts.end(), single), starts.end());
            if (!starts.empty()) {
                thin_out(scan_runs(where, matched, sums, steps, starts, slots, task.least), found);
            }
        }
        ++column;
    }
    return found;
}

} // namespace gr::nbiot::lte
