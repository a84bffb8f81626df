// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/detector.h"

#include "dsp/lte/level_steps.h"
#include "dsp/lte/pilot_scan.h"

#include <array>

namespace gr::nbiot::lte {
namespace {

//! Independent powers in a row of the energy map, for each tone of a flat filter and for a tone's.
constexpr float looks_a_tone = 7.5f, looks_a_slot = 9.5f;
//! What the scan's coarse grid may lose of the score.
constexpr float scan_loss = 5;
//! Of two single-tone runs that overlap, one is dropped if it scores this much less.
constexpr float outscored = 6;
constexpr std::size_t most_confirmed = 256;

struct scale {
    int slots;
    float loudest = INFINITY; //!< above this SNR, a shorter scale would have done
    float leakage = 0.3f;     //!< a tone must exceed this share of the next
};

std::vector<scale> several_scales(stage which, int unit)
{
    switch (which) {
    case stage::several_tones:
        return { { unit }, { 2 * unit } };
    case stage::weak:
        return unit == 2 ? std::vector<scale>{ { 8 }, { 16 }, { 32 }, { 128 } }
                         : std::vector<scale>{ { 4 * unit }, { 8 * unit }, { 128 } };
    default:
        return { { unit == 8 ? 512 : 256 } };
    }
}

std::vector<scale> single_scales(stage which, const allocation& shape)
{
    if (which == stage::single_tones) {
        // With group hopping, one resource unit does not tell the frame's slots apart.
        return { { 16 }, { 32, shape.pilots->phases > 1 ? INFINITY : 4 } };
    }
    const scale hidden{ 16, INFINITY, 0.01f };
    if (which == stage::weak) {
        return shape.narrow ? std::vector<scale>{ hidden }
                            : std::vector<scale>{ hidden, { 64, 1 }, { 128, 0.5f } };
    }
    return shape.narrow ? std::vector<scale>{ { 64, 1 }, { 128, 0.5f } }
                        : std::vector<scale>{ { 256, 0.3f }, { 512, 0.15f } };
}

std::vector<const band_filter*> filters_of(const band_plan& plan)
{
    std::vector<const band_filter*> filters;
    for (const band_filter& each : plan.subcarriers) {
        filters.push_back(&each);
    }
    for (const auto* bands : { &plan.several, &plan.wide, &plan.narrow }) {
        for (const band& each : *bands) {
            filters.push_back(&each.filter);
        }
    }
    return filters;
}

span around(span rows, int longest)
{
    return { rows.first - level_steps::lead(longest), rows.end + longest + 6 };
}

//! One band's correlations over a range of slots, made when first needed.
class matched_band
{
public:
    matched_band(const band& where, const baseband& carrier, int64_t first_row, int slots)
        : d_where(where), d_carrier(carrier), d_first(first_row * wide_slot_size), d_slots(slots)
    {
    }

    //! Takes the first slot to be this one of its frame, from now on.
    void set_phase(int phase)
    {
        d_phase = phase;
        d_done.assign(d_done.size(), false);
    }

    std::pair<float, sighting> peak(coherent_sum& sum, int first, int count)
    {
        const int size = d_where.shape.slot_size();
        if (!d_matched) {
            d_matched.emplace(d_slots, size, d_where.step);
            d_done.resize(d_slots);
            d_samples.resize(size * 3 / 2);
        }
        const int waveforms = d_where.waveforms.size() / d_where.length;
        for (int slot = first; slot < first + count; ++slot) {
            if (!d_done[slot]) {
                const int64_t time = d_first + int64_t{ slot } * size + d_where.offset;
                const std::ptrdiff_t length = d_samples.size();
                d_carrier.read({ time, time + length }, d_samples.data());
                const sample* own =
                    &d_where.waveforms[(d_phase + slot) % waveforms * d_where.length];
                d_matched->match(slot, { d_samples.data(), length }, 0, own, d_where.length);
                d_done[slot] = true;
            }
        }
        const pilot_peak top = sum.peak(*d_matched, first);
        const double start = d_first + double(first) * size + top.timing * d_where.step;
        return { top.power, { start, count, d_phase + first, top.turn } };
    }

private:
    const band& d_where;
    const baseband& d_carrier;
    int64_t d_first;
    int d_slots, d_phase = 0;
    std::optional<correlations> d_matched;
    std::vector<bool> d_done;
    std::vector<sample> d_samples;
};

struct scanned {
    sighting seen;
    float score;
    rise up;
};

void sort_by_score(std::vector<scanned>& peaks)
{
    std::stable_sort(
        peaks.begin(), peaks.end(), [](auto& a, auto& b) { return a.score > b.score; });
}

//! Whether more than half of the shorter span lies in the other.
bool overlap(double first, double end, double other_first, double other_end)
{
    const double shared = std::min(end, other_end) - std::max(first, other_first);
    return shared > 0.55 * std::min(end - first, other_end - other_first);
}

//! Whether a detection is better explained by another.
bool outdone(const detection& own, const detection& other)
{
    const sync &a = own.estimate, &b = other.estimate;
    const double apart = std::abs(a.shape.centre() + a.cfo - b.shape.centre() - b.cfo);
    if (apart > 0.4 * std::max(a.shape.bandwidth(), b.shape.bandwidth()) ||
        !overlap(a.start, own.end(), b.start, other.end())) {
        return false;
    }
    if (a.shape.tones() > 1 && b.shape.tones() > 1) {
        return a.slots == b.slots || own.where != other.where
                   ? other.density() > 1.3f * own.density() && other.score > own.score / 3
                   : false;
    }
    const bool same = a.shape.narrow == b.shape.narrow && a.frame_slot == b.frame_slot &&
                      std::abs(a.start - b.start) < a.shape.fft_size() / 2;
    return other.score > own.score + (same ? 0 : outscored);
}

bool shadows(const detection& strong, const detection& weak)
{
    return strong.estimate.signal > 10 * weak.estimate.signal && strong.score > weak.score &&
           strong.estimate.start < weak.end() && weak.estimate.start < strong.end();
}

//! The rows at which a run of several tones is worth scanning.
std::vector<int> rows_to_scan(const level_steps& steps, span rows, span known, int slots, int unit)
{
    const int hop = slots <= 2 * unit ? std::max(slots / 4, 1) : slots / 4;
    float quiet = INFINITY;
    for (int64_t row = known.first; row + slots <= known.end && slots > unit; row += hop) {
        quiet = std::min(quiet, steps.during(row));
    }
    std::vector<int> chosen;
    for (int index = 0; index < rows.end - rows.first; index += hop) {
        const double row = rows.first + index + 0.5;
        const bool loud =
            index % (2 * hop) == 0 && steps.during(row) > quiet * (1 + 5.5f * steps.spread());
        if (loud || steps.rises(row, slots <= 4 * unit ? 2.2f : 1.3f)) {
            chosen.push_back(index);
        }
    }
    return chosen;
}

//! From the second to fifth quietest subcarriers, which six tones and one more leave alone.
float noise_floor(std::array<float, max_tones> levels, int rows)
{
    std::sort(levels.begin(), levels.end());
    const float selection = 1 + 0.69f / std::sqrt(looks_a_slot * rows);
    return (levels[1] + levels[2] + levels[3] + levels[4]) / 4 * selection;
}

//! Whether a band holds a tone of its own, and not just the skirt of another signal.
bool stands_out(const std::vector<band>& bands,
                const std::vector<float>& excess,
                int cell,
                float leakage)
{
    const int cells = int(bands.size());
    const float own = excess[cell];
    const float tones_a_cell = (bands[1].centre - bands[0].centre) / bands[0].shape.bandwidth();
    if (bands[0].shape.narrow &&
        own < 3 * std::min(excess[std::max(cell - 3, 0)], excess[std::min(cell + 3, cells - 1)])) {
        return false;
    }
    for (int other = 0; other < cells; ++other) {
        const float tones = std::abs(other - cell) * tones_a_cell;
        if (tones < 0.9f ? own < 2.5f * leakage * excess[other]
                         : own * tones * tones < leakage * excess[other]) {
            return false;
        }
    }
    return true;
}

//! Whether a narrow band's power is more than the sidelobe of something wider.
bool above_sidelobes(const band& where,
                     float excess,
                     const std::array<float, max_tones>& subcarriers,
                     float leakage)
{
    for (int tone = 0; tone < max_tones; ++tone) {
        const float apart = std::abs(where.centre * wide_fft_size + 5.5 - tone);
        if (apart > 0.9f && excess * apart * apart < leakage * subcarriers[tone]) {
            return false;
        }
    }
    return true;
}

//! The conjugates of a single tone's first pilots, turned halfway between BPSK's and QPSK's way.
std::vector<sample> pilot_weights(const allocation& shape, int frame_slot, int slots)
{
    const auto turn = sample(phasor(-3.0 / 16));
    std::vector<sample> weights(slots);
    for (int slot = 0; slot < slots; ++slot) {
        weights[slot] = std::conj(*shape.pilots->at(frame_slot, slot)) *
                        ((slot + shape.pilot_symbol()) % 2 ? turn : 1);
    }
    return weights;
}

} // namespace

detector::detector(std::shared_ptr<const band_plan> plan, const baseband& carrier)
    : d_plan(std::move(plan)), d_carrier(carrier), d_energy(carrier, filters_of(*d_plan))
{
}

std::vector<detection> detector::find(stage which, span rows)
{
    rows.first = std::max(rows.first, d_carrier.start() / wide_slot_size - 1);
    rows.end = std::min(rows.end, d_carrier.end() / wide_slot_size);
    std::vector<detection> found, kept;
    if (rows.first >= rows.end) {
        return found;
    }
    if (which != stage::single_tones) {
        find_several(which, rows, found);
    }
    if (which != stage::several_tones) {
        find_single(false, which, rows, found);
        find_single(true, which, rows, found);
    }
    std::copy_if(found.begin(), found.end(), std::back_inserter(kept), [&](const detection& own) {
        return std::none_of(
            found.begin(), found.end(), [&](auto& other) { return outdone(own, other); });
    });
    std::stable_sort(kept.begin(), kept.end(), [](auto& a, auto& b) {
        return a.estimate.start < b.estimate.start;
    });
    // What lies beside a far stronger signal may be its leakage, and in any case does better later.
    const std::vector<detection> all = kept;
    std::stable_partition(kept.begin(), kept.end(), [&](const detection& own) {
        return std::none_of(
            all.begin(), all.end(), [&](auto& other) { return shadows(other, own); });
    });
    return kept;
}

void detector::keep_if_confirmed(const band& where,
                                 const sighting& seen,
                                 const rise& up,
                                 std::vector<detection>& found) const
{
    const auto result = confirm(d_carrier, where, seen);
    // A long run is costly to decode, and a burst that needs one has pilots to spare.
    const int tones = where.shape.tones();
    const float least = d_plan->threshold + (seen.slots * tones > (tones == 1 ? 32 : 100) ? 4 : 0);
    if (!result) {
        return;
    }
    const float snr = result->estimate.snr();
    const float score = result->evidence + up.evidence_given(snr / (1 + snr));
    if (score > least) {
        found.push_back({ { d_plan, &where }, result->estimate, result->evidence, score });
    }
}

void detector::find_several(stage which, span rows, std::vector<detection>& found)
{
    const std::vector<band>& bands = d_plan->several;
    if (bands.empty()) {
        return;
    }
    const int longest = several_scales(which, 8).back().slots;
    const level_sums sums = d_energy.sums(around(rows, longest), max_tones, bands.size());
    const double origin = double(d_carrier.start()) / wide_slot_size;
    const span known{ std::max<int64_t>(sums.rows.first, std::ceil(origin)),
                      std::min(sums.rows.end, d_carrier.end() / wide_slot_size) };

    for (std::size_t column = 0; column < bands.size(); ++column) {
        const band& where = bands[column];
        const int tones = where.shape.tones(), unit = where.shape.unit_slots();
        matched_band matched(where, d_carrier, rows.first, rows.end - rows.first + longest);
        std::vector<scanned> peaks;
        for (const scale& each : several_scales(which, unit)) {
            const level_steps steps(sums, column, each.slots, looks_a_tone * tones, origin);
            const std::vector<int> starts = rows_to_scan(steps, rows, known, each.slots, unit);
            coherent_sum sum(std::vector<sample>(starts.empty() ? 2 : each.slots, 1), false);
            for (int phase = 0; phase < where.shape.pilots->phases && !starts.empty(); ++phase) {
                if (where.shape.pilots->phases > 1) {
                    matched.set_phase(phase);
                }
                for (const int index : starts) {
                    const auto [peak, seen] = matched.peak(sum, index, each.slots);
                    const double row = seen.start / wide_slot_size;
                    const float pilots =
                        peak / (each.slots * tones * wide_fft_size * steps.during(row));
                    if (pilots + rise::most > d_plan->threshold - scan_loss) {
                        const rise up = steps.rise_at(row);
                        const float score =
                            pilots + up.evidence_given(1.6f * pilots / (each.slots * tones));
                        if (score > d_plan->threshold - scan_loss) {
                            peaks.push_back({ seen, score, up });
                        }
                    }
                }
            }
        }

        sort_by_score(peaks);
        std::vector<sighting> taken;
        for (const scanned& each : peaks) {
            const sighting& own = each.seen;
            const auto covers = [&](const sighting& other) {
                return overlap(own.start,
                               own.start + own.slots * wide_slot_size,
                               other.start,
                               other.start + other.slots * wide_slot_size);
            };
            if (taken.size() < most_confirmed && std::none_of(taken.begin(), taken.end(), covers)) {
                taken.push_back(own);
                keep_if_confirmed(where, own, each.up, found);
            }
        }
    }
}

void detector::find_single(bool narrow, stage which, span rows, std::vector<detection>& found)
{
    const std::vector<band>& bands = narrow ? d_plan->narrow : d_plan->wide;
    if (bands.empty()) {
        return;
    }
    const allocation& shape = bands[0].shape;
    const int cells = int(bands.size()), stride = shape.slot_size() / wide_slot_size;
    const int slots = int((rows.end - rows.first + stride - 1) / stride);
    const std::vector<scale> scales = single_scales(which, shape);
    const span reach = around(rows, scales.back().slots * stride + stride);
    const int first_column =
        max_tones + d_plan->several.size() + (narrow ? d_plan->wide.size() : 0);
    const level_sums sums = d_energy.sums(reach, first_column, cells);
    const level_sums subcarriers = subcarrier_levels(reach);
    const double origin = double(d_carrier.start()) / wide_slot_size;
    std::vector<std::optional<matched_band>> matched(cells);
    std::vector<std::vector<scanned>> peaks(cells);

    for (const scale& each : scales) {
        const int length = each.slots * stride, hop = each.slots / 8;
        const auto steps = [&](int cell) {
            return level_steps(sums, cell, length, looks_a_slot / stride, origin);
        };
        std::vector<coherent_sum> phases;
        std::vector<float> excess(cells);
        for (int first = 0; first < slots; first += hop) {
            const double row = rows.first + (first + std::min(hop, slots - first) / 2.0) * stride;
            std::array<float, max_tones> levels;
            for (int tone = 0; tone < max_tones; ++tone) {
                levels[tone] = subcarriers.mean(tone, row, row + length);
            }
            const float floor = noise_floor(levels, length);
            for (float& level : levels) {
                level -= floor;
            }
            for (int cell = 0; cell < cells; ++cell) {
                excess[cell] = steps(cell).during(row) - floor;
            }
            for (int cell = 0; cell < cells; ++cell) {
                const level_steps own = steps(cell);
                // The second test is for a tone among so many that no subcarrier shows the floor.
                const bool busy = excess[cell] > (each.slots == 16   ? 5
                                                  : each.slots < 128 ? 4.3f
                                                                     : 3.7f) *
                                                     own.spread() * floor ||
                                  (which == stage::weak && !narrow && own.rises(row, 12));
                if (!busy || excess[cell] > each.loudest * floor ||
                    bands[cell].allocations.empty() ||
                    sums.mean(cell, row, row + length / 2) - floor < 0.25f * excess[cell] ||
                    (each.slots > 32 && !own.rises(row, 1.5f)) ||
                    (narrow && !above_sidelobes(bands[cell], excess[cell], levels, each.leakage)) ||
                    (excess[cell] > own.spread() * floor &&
                     !stands_out(bands, excess, cell, each.leakage))) {
                    continue;
                }
                if (!matched[cell]) {
                    matched[cell].emplace(
                        bands[cell], d_carrier, rows.first, slots + scales.back().slots);
                }
                // A burst starts with a subframe, which at 15 kHz is two slots.
                const int phase_step = narrow ? 1 : 2;
                for (int phase = 0; phase < shape.pilots->phases; phase += phase_step) {
                    if (int(phases.size()) * phase_step <= phase) {
                        phases.emplace_back(pilot_weights(shape, phase, each.slots), true);
                    }
                    for (int slot = first; slot < std::min(first + hop, slots); ++slot) {
                        auto [share, seen] =
                            matched[cell]->peak(phases[phase / phase_step], slot, each.slots);
                        seen.frame_slot = phase;
                        const float pilots =
                            -(each.slots - 1) * std::log(1 - std::min(share, 0.99f));
                        if (pilots + rise::most > d_plan->threshold - scan_loss) {
                            const rise up = own.rise_at(seen.start / wide_slot_size);
                            const float score = pilots + up.evidence_given(1.25f * share);
                            if (score > d_plan->threshold - scan_loss + 2) {
                                peaks[cell].push_back({ seen, score, up });
                            }
                        }
                    }
                }
            }
        }
    }
    for (int cell = 0; cell < cells; ++cell) {
        sort_by_score(peaks[cell]);
        peaks[cell].resize(std::min(peaks[cell].size(), most_confirmed / 4));
        for (const scanned& each : peaks[cell]) {
            keep_if_confirmed(bands[cell], each.seen, each.up, found);
        }
    }
}

} // namespace gr::nbiot::lte
