// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/scan.h"

namespace gr::nbiot::lte {
namespace {

constexpr std::size_t most_a_band = 64;

//! How many slots to add up, and where.
struct scale {
    int slots;
    float deviations;         //!< by which the tone's power must exceed the noise floor
    float loudest = INFINITY; //!< above this SNR, a shorter scale would have done
    bool onsets_only = false;
    float leakage = 0.3f; //!< the tone must exceed this share of the next one's power
};

std::vector<scale> scales_of(stage which, const allocation& shape)
{
    if (which == stage::single_tones) {
        // Half a resource unit is for a fast fade. With group hopping, even a whole one does not
        // tell the frame's slots apart.
        return { { 8, 20, INFINITY, true },
                 { 16, 5 },
                 { 32, 4.3f, shape.pilots->phases > 1 ? INFINITY : 4 } };
    }
    const scale hidden{ 16, 8, INFINITY, true, 0.01f };
    const scale s64{ 64, 4.3f, 1, true }, s128{ 128, 3.7f, 0.5f, true };
    if (which == stage::weak) {
        return shape.narrow ? std::vector{ hidden } : std::vector{ hidden, s64, s128 };
    }
    return shape.narrow
               ? std::vector{ s64, s128 }
               : std::vector<scale>{ { 256, 3.7f, 0.3f, true }, { 512, 3.7f, 0.15f, true } };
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

//! Chooses, by their power over a run, the bands that seem to hold a tone of their own.
class tone_finder
{
public:
    tone_finder(const scan_task& task, const std::vector<band>& bands, int longest)
        : d_bands(bands),
          d_shape(bands[0].shape),
          d_sums(task.sums(task.first_column, bands.size(), longest)),
          d_subcarriers(task.sums(0, max_tones, longest)),
          d_origin(task.origin()),
          d_excess(bands.size())
    {
    }

    level_steps steps(int cell, int rows) const
    {
        return {
            d_sums, cell, rows, looks_a_slot * wide_slot_size / d_shape.slot_size(), d_origin
        };
    }

    //! Over the last run that was looked at.
    float floor() const { return d_floor; }

    //! For runs that start within `doubt` rows of this one.
    std::vector<int> find(const scale& how, double row, int rows, double doubt)
    {
        subcarrier_levels levels = levels_over(d_subcarriers, row, rows);
        const float floor = noise_floor(levels, rows), deviation = steps(0, rows).spread() * floor;
        d_floor = floor;
        // Among many tones no subcarrier shows the floor, but each still rises as it starts.
        const bool crowded = !d_shape.narrow && how.leakage < 0.1f;
        for (float& level : levels) {
            level -= floor;
        }
        d_sums.means(row, row + rows, d_excess.size(), d_excess.data());
        for (float& level : d_excess) {
            level -= floor;
        }
        std::vector<int> cells;
        for (int cell = 0; cell < int(d_bands.size()); ++cell) {
            const float excess = d_excess[cell];
            const bool loud = excess > how.deviations * deviation;
            if ((!loud && !crowded) || excess > how.loudest * floor ||
                d_bands[cell].allocations.empty()) {
                continue;
            }
            const level_steps own = steps(cell, rows);
            // A strong tone shows where it starts, so the rest of it need not be scanned.
            const bool anywhere = !how.onsets_only && excess < 3 * floor;
            const bool starts =
                anywhere || (how.slots > 32 ? own.rises(row, 1.5f) : own.jumps(row, doubt));
            if (starts && (!loud || (lasts(cell, row, rows, floor, deviation) &&
                                     stands_out(cell, how.leakage) &&
                                     above_sidelobes(cell, levels, how.leakage)))) {
                cells.push_back(cell);
            }
        }
        return cells;
    }

private:
    //! Whether the power fills both halves of the run, if only as a fade might.
    bool lasts(int cell, double row, int rows, float floor, float deviation) const
    {
        const float early = d_sums.mean(cell, row, row + rows / 2) - floor;
        const float least = std::min(0.25f * d_excess[cell], 30 * deviation);
        return early > least && 2 * d_excess[cell] - early > least;
    }

    //! Whether it is not just the skirt of another tone.
    bool stands_out(int cell, float leakage) const
    {
        const int cells = int(d_bands.size());
        const float own = d_excess[cell];
        const float tones_a_cell = (d_bands[1].centre - d_bands[0].centre) / d_shape.bandwidth();
        const float side =
            std::min(d_excess[std::max(cell - 3, 0)], d_excess[std::min(cell + 3, cells - 1)]);
        if (d_shape.narrow && own < 3 * side) {
            return false;
        }
        for (int other = 0; other < cells; ++other) {
            const float tones = std::abs(other - cell) * tones_a_cell;
            // The canceller's windows spread some of a tone's power over the whole carrier.
            const float share = tones < 0.9f ? 2.5f : std::max(1 / (tones * tones), 0.1f);
            if (own < share * leakage * d_excess[other]) {
                return false;
            }
        }
        return true;
    }

    //! Whether a narrow tone is more than the sidelobe of something wider.
    bool above_sidelobes(int cell, const subcarrier_levels& excess, float leakage) const
    {
        for (int tone = 0; tone < max_tones && d_shape.narrow; ++tone) {
            const float apart = std::abs(d_bands[cell].centre * wide_fft_size + 5.5 - tone);
            if (apart > 0.9f && d_excess[cell] * apart * apart < leakage * excess[tone]) {
                return false;
            }
        }
        return true;
    }

    const std::vector<band>& d_bands;
    const allocation& d_shape;
    const level_sums d_sums, d_subcarriers;
    double d_origin;
    float d_floor = 0;
    std::vector<float> d_excess;
};

} // namespace

std::vector<scanned> scan_single_tones(const scan_task& task, const std::vector<band>& bands)
{
    const allocation& shape = bands[0].shape;
    const int stride = shape.slot_size() / wide_slot_size;
    const int slots = int((task.rows.end - task.rows.first + stride - 1) / stride);
    // A burst starts with a subframe, which at 15 kHz is two slots.
    const int phase_step = shape.narrow ? 1 : 2;
    const std::vector<scale> scales = scales_of(task.which, shape);
    tone_finder tones(task, bands, scales.back().slots * stride);
    std::vector<std::vector<scanned>> peaks(bands.size());

    for (const scale& each : scales) {
        const int rows = each.slots * stride, hop = std::max(each.slots / 8, 2);
        std::vector<coherent_sum> sums;
        std::vector<std::optional<matched_band>> matched(bands.size());
        const auto scan = [&](int cell, int slot, int phase) {
            if (int(sums.size()) * phase_step <= phase) {
                sums.emplace_back(pilot_weights(shape, phase, each.slots), true);
            }
            auto [share, seen] = matched[cell]->peak(sums[phase / phase_step], slot, each.slots);
            seen.frame_slot = phase;
            const float pilots = -(each.slots - 1) * std::log(1 - std::min(share, 0.99f));
            if (pilots + rise::most > task.least) {
                const rise up =
                    tones.steps(cell, rows).rise_at(seen.start / wide_slot_size, tones.floor());
                const float score = pilots + up.evidence_given(1.25f * share);
                if (score > task.least) {
                    peaks[cell].push_back({ &bands[cell], seen, up, score });
                }
            }
        };
        for (int first = 0; first < slots; first += hop) {
            const int count = std::min(hop, slots - first);
            const double doubt = count * stride / 2.0,
                         row = task.rows.first + first * stride + doubt;
            for (const int cell : tones.find(each, row, rows, doubt)) {
                if (!matched[cell]) {
                    matched[cell].emplace(bands[cell],
                                          task.carrier,
                                          task.rows.first,
                                          slots + each.slots,
                                          each.slots == 32);
                }
                for (int phase = 0; phase < shape.pilots->phases; phase += phase_step) {
                    for (int slot = first; slot < first + count; ++slot) {
                        scan(cell, slot, phase);
                    }
                }
            }
        }
    }
    std::vector<scanned> found;
    for (std::vector<scanned>& own : peaks) {
        sort_by_score(own);
        found.insert(found.end(), own.begin(), own.begin() + std::min(own.size(), most_a_band));
    }
    return found;
}

} // namespace gr::nbiot::lte
