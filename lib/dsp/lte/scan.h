// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/acquisition.h"
#include "dsp/lte/level_steps.h"
#include "dsp/lte/pilot_scan.h"

#include <array>

//! The detector's first look: the pilot scan, wherever a band's power suggests a burst.
namespace gr::nbiot::lte {

//! The stages in which a carrier is searched. Each sees what the earlier ones left.
enum class stage {
    plain,         //!< several tones, only where they plainly begin and fill just their band
    several_tones, //!< over one or two resource units
    single_tones,  //!< the same, where a tone stands out from its neighbours
    weak,          //!< over up to 64 ms, and single tones beside stronger ones
    faint,         //!< over 128 or 256 ms
};

//! What a stage is to scan.
struct scan_task {
    const baseband& carrier;
    energy_map& energy;
    stage which;
    span rows;        //!< in which runs start
    int first_column; //!< of the bands in the energy map, which begins with the subcarriers
    float least;      //!< the least score worth a closer look

    //! The levels of these columns, for runs of up to so many rows.
    level_sums sums(int first, int count, int longest) const
    {
        return energy.sums(
            { rows.first - level_steps::lead(longest), rows.end + longest + 10 }, first, count);
    }
    double origin() const { return double(carrier.start()) / wide_slot_size; }
};

struct scanned {
    const band* where;
    sighting seen;
    rise up;
    float score;
};

std::vector<scanned> scan_several_tones(const scan_task& task, const std::vector<band>& bands);
std::vector<scanned> scan_single_tones(const scan_task& task, const std::vector<band>& bands);

//! Independent powers in a row of the energy map: for each tone of a flat filter, and for a 15 kHz
//! tone's filter.
constexpr float looks_a_tone = 7.5f, looks_a_slot = 9.5f;

using subcarrier_levels = std::array<float, max_tones>;

inline subcarrier_levels levels_over(const level_sums& subcarriers, double row, int rows)
{
    subcarrier_levels levels;
    subcarriers.means(row, row + rows, max_tones, levels.data());
    return levels;
}

//! From the second to fifth quietest subcarriers, which six tones and one more leave alone.
inline float noise_floor(const subcarrier_levels& levels, int rows)
{
    // A sort's branches cannot be predicted here.
    float least[] = { INFINITY, INFINITY, INFINITY, INFINITY, INFINITY };
    for (float level : levels) {
        for (float& kept : least) {
            const float larger = std::max(kept, level);
            kept = std::min(kept, level);
            level = larger;
        }
    }
    const float selection = 1 + 0.69f / std::sqrt(looks_a_slot * rows);
    return (least[1] + least[2] + least[3] + least[4]) / 4 * selection;
}

//! Whether more than half of the shorter span lies in the other.
inline bool overlap(double first, double end, double other_first, double other_end)
{
    const double shared = std::min(end, other_end) - std::max(first, other_first);
    return shared > 0.55 * std::min(end - first, other_end - other_first);
}

inline void sort_by_score(std::vector<scanned>& peaks)
{
    std::stable_sort(
        peaks.begin(), peaks.end(), [](auto& a, auto& b) { return a.score > b.score; });
}

//! One band's correlations over a range of slots, made when first needed.
class matched_band
{
public:
    //! With `fine`, twice as many timings are tried, which gains about half a decibel.
    matched_band(
        const band& where, const baseband& carrier, int64_t first_row, int slots, bool fine)
        : d_where(where),
          d_step(fine ? where.step / 2 : where.step),
          d_carrier(carrier),
          d_first(first_row * wide_slot_size),
          d_slots(slots)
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
            d_matched.emplace(d_slots, size, d_step, d_where.length);
            d_done.resize(d_slots);
        }
        const int waveforms = d_where.waveforms.size() / d_where.length;
        for (int slot = first; slot < first + count; ++slot) {
            if (!d_done[slot]) {
                const int64_t time = d_first + int64_t{ slot } * size + d_where.offset;
                const int own = (d_phase + slot) % waveforms;
                d_matched->match(
                    slot, samples_from(time), &d_where.waveforms[own * d_where.length]);
                d_done[slot] = true;
            }
        }
        const pilot_peak top = sum.peak(*d_matched, first);
        const double start = d_first + double(first) * size + top.timing * d_step;
        return { top.power, { start, count, d_phase + first, top.turn } };
    }

private:
    const sample* samples_from(int64_t time)
    {
        if (const sample* held = d_carrier.in_place(time, d_matched->samples_read())) {
            return held;
        }
        d_carrier.read({ time, time + d_matched->samples_needed() }, d_matched->scratch());
        return d_matched->scratch();
    }

    const band& d_where;
    int d_step;
    const baseband& d_carrier;
    int64_t d_first;
    int d_slots, d_phase = 0;
    std::optional<correlations> d_matched;
    std::vector<bool> d_done;
};

} // namespace gr::nbiot::lte
