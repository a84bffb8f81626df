// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/detect/detector.h"

#include "dsp/lte/thresholds.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::nbiot::lte {
namespace {

//! Of a search area's peaks, so many are measured exactly.
constexpr int most_verified = 3;
//! In rows, between the runs whose onsets are measured.
constexpr int longest_hop = 16;

bool is_strong(const onset& rise) { return rise.level > (1 + thresholds::pull_in_snr) * rise.base; }

bool is_sure(const candidate& own) { return own.llr > thresholds::sure_llr; }

//! A burst starts with a subframe, but a run of several tones anywhere in it.
int frame_slot_step(const allocation& shape) { return shape.tones() == 1 && !shape.narrow ? 2 : 1; }

//! −ln of the probability that noise's pilots hold so large a share, with a gain for each antenna.
float pilot_llr(float share, int pilots, int antennas)
{
    const float x = -antennas * (pilots - 1) * std::log1p(-std::min(share, 0.99f));
    float series = 1;
    for (int term = antennas - 1; term > 0; --term) {
        series = 1 + series * x / term;
    }
    return antennas > 1 ? x - std::log(series) : x;
}

//! The conjugates of a single tone's first pilots, rotated halfway between BPSK's and QPSK's way.
std::vector<sample> pilot_weights(const allocation& shape, int frame_slot, int slots)
{
    const auto rotation = sample(phasor(-3.0 / 16));
    std::vector<sample> weights(slots, 1);
    for (int slot = 0; slot < slots && shape.tones() == 1; ++slot) {
        weights[slot] = std::conj(*shape.pilots->at(frame_slot, slot)) *
                        ((slot + shape.pilot_symbol()) % 2 ? rotation : 1);
    }
    return weights;
}

} // namespace

//! One call of `detect`.
class detector::pass
{
public:
    pass(const detector& owner,
         const residual& carrier,
         span ends,
         const std::vector<claim>& claims)
        : d_owner(owner),
          d_carrier(carrier),
          d_claims(claims),
          d_ends(ends),
          d_energy(carrier,
                   { ends.first - owner.d_longest - energy_map::lead(owner.d_longest) - longest_hop,
                     ends.end + 2 * longest_hop },
                   owner.d_space.cfo,
                   owner.d_whole)
    {
    }

    std::vector<footprint> strong_onsets()
    {
        std::vector<footprint> found;
        for (area& each : areas()) {
            if (each.rise.level > 2 * each.rise.base && is_worth_a_scan(each)) {
                d_strong.push_back(&each);
                const auto likeliest = std::min_element(each.costs.begin(), each.costs.end());
                footprint where = each.extent;
                where.start =
                    (each.starts.first + (likeliest - each.costs.begin())) * wide_slot_size;
                where.end = where.start + each.row->rows() * wide_slot_size;
                found.push_back(where);
            }
        }
        return found;
    }

    std::vector<candidate> run(const std::optional<frame_timing>& frames)
    {
        std::vector<const area*> unexplained;
        for (area& each : areas()) {
            if (is_worth_a_scan(each)) {
                const std::size_t before = d_found.size();
                scan(each, frames, each.row->threshold);
                if (is_strong(each.rise)) {
                    d_strong.push_back(&each);
                    if (frames && (d_found.size() == before || !is_sure(d_found.back().first))) {
                        unexplained.push_back(&each);
                    }
                }
            }
        }
        for (const area* each : unexplained) {
            if (!is_outdone(*each)) {
                scan(*each, {}, each->row->threshold + thresholds::off_time_penalty);
            }
        }
        std::stable_sort(d_found.begin(), d_found.end(), [](auto& a, auto& b) {
            return rank(a.first, *a.second) > rank(b.first, *b.second);
        });
        std::vector<candidate> strongest;
        for (const auto& [each, in] : d_found) {
            const auto overlaps = [own = each.where()](const candidate& other) {
                return other.where().shared_time(own) > wide_slot_size / 2;
            };
            if (std::none_of(strongest.begin(), strongest.end(), overlaps)) {
                strongest.push_back(each);
            }
        }
        return strongest;
    }

private:
    //! The runs of one band and length that start in some adjacent rows.
    struct area {
        const band* where;
        const table_row* row;
        span starts;
        onset rise;               //!< the likeliest among them
        footprint extent;         //!< its power is that of the rise
        std::vector<float> costs; //!< of a start in each row; see `energy_map::start_costs`

        //! The onset's LLR, less that of a start just here and of pilots too weak for the rise.
        float onset_llr(double start, float share) const
        {
            if (costs.empty()) {
                return 0;
            }
            const auto index =
                std::clamp<int64_t>(row_of(start) - starts.first, 0, costs.size() - 1);
            const float expected = std::min(1 - rise.base / rise.level, 0.95f);
            // LTE's prefixes and noisy windows may hide a quarter of the pilots' power.
            const float lacking = std::max(std::sqrt(0.75f * expected) - std::sqrt(share), 0.0f);
            const float misfit = row->slots * row->tones * lacking * lacking / (1 - expected);
            return std::max(std::min(rise.llr, row->onset_limit) - costs[index] - misfit, 0.0f);
        }
    };

    std::vector<area>& areas()
    {
        for (const table_row& row : d_owner.d_table) {
            row.at_onsets ? add_onsets(row) : add_loud_runs(row);
        }
        std::stable_sort(d_areas.begin(), d_areas.end(), [](auto& a, auto& b) {
            return a.extent.power > b.extent.power;
        });
        return d_areas;
    }

    bool is_worth_a_scan(area& own) const
    {
        return !is_outdone(own) && is_a_tone_of_its_own(own) && !is_hidden(own) &&
               stands_out(own) && find_starts(own) && fills_its_band(own);
    }

    //! The strongest first, since it disturbs the others most; but a doubtful one by its score. A
    //! band beyond the stated frequency error must hold 1 dB more than one within it.
    static std::pair<float, float> rank(const candidate& own, const area& in)
    {
        const bool far = in.where->pull_in;
        return { std::min(own.llr - far * thresholds::pull_in_penalty, thresholds::sure_llr),
                 own.where().power * (far ? 0.8f : 1) };
    }

    //! The rows in which this pass's runs start, on a grid that all passes share.
    span starts_of(const integration& run, int hop) const
    {
        const int64_t opening = row_of(d_carrier.start()), first = d_ends.first - run.rows();
        return { first <= opening ? opening : first + (hop - first % hop) % hop,
                 std::min(d_ends.end - run.rows(), row_of(d_carrier.end())) };
    }

    void add_area(const band& where, const table_row& row, span starts, const onset& rise)
    {
        // A single tone's filter takes in three quarters of it.
        const float width = where.energy.width / (row.tones > 1 ? 1 : 0.75f);
        // The time that all its runs share, or at least their middle half.
        const double middle = (starts.first + starts.end + row.rows()) / 2.0;
        const double half =
            std::max<double>(row.rows() - (starts.end - starts.first), row.rows() / 2) / 2;
        const footprint extent{ (middle - half) * wide_slot_size,
                                (middle + half) * wide_slot_size,
                                where.centre,
                                where.shape.bandwidth(),
                                where.shape.spacing(),
                                (rise.level - rise.base) * width };
        d_areas.push_back({ &where, &row, starts, rise, extent, {} });
    }

    //! Unknown ones, unless they are to be `measured`.
    std::vector<noise_floor> floors_of(span starts, int hop, int rows, bool measured) const
    {
        return measured ? d_energy.floors(starts, hop, rows)
                        : std::vector<noise_floor>(energy_map::runs_in(starts, hop));
    }

    void add_loud_runs(const table_row& row)
    {
        const int rows = row.rows(), hop = rows / 2;
        const span starts = starts_of(row, hop);
        const std::vector<noise_floor> floors = floors_of(starts, hop, rows, row.gate > 0);
        for (const band& where : d_owner.d_bands.at(row.shape)) {
            int64_t first = starts.first, at = first;
            for (std::size_t index = 0; index <= floors.size() && !where.pull_in;
                 ++index, at += hop) {
                if (index == floors.size() ||
                    !d_energy.exceeds(where.energy, at, rows, floors[index].level, row.gate)) {
                    if (first < at) {
                        add_area(where, row, { first, at }, { 0, 1, 1, first });
                    }
                    first = at + hop;
                }
            }
        }
    }

    void add_onsets(const table_row& row)
    {
        const int rows = row.rows(), hop = std::clamp(rows / 4, 1, longest_hop);
        const span starts = starts_of(row, hop);
        std::vector<noise_floor>& floors = d_floors[row.tones < max_tones ? rows : -rows];
        if (floors.empty()) {
            floors = floors_of(starts, hop, rows, row.tones < max_tones);
        }
        const std::vector<band>& bands = d_owner.d_bands.at(row.shape);
        const bool may_pull_in =
            d_owner.d_space.pull_in && row.slots == bands[0].shape.unit_slots();
        // Adjacent runs that pass the gate share one onset.
        struct series {
            float least_power; //!< over the floor
            int passed;
            onset best;
        };
        std::vector<series> all;
        all.reserve(bands.size());
        for (const band& where : bands) {
            const float ratio = d_energy.least_ratio(where.energy, rows, row.gate);
            all.push_back({ ratio * where.energy.width, 0, {} });
        }
        const auto close = [&](std::size_t index, int64_t at) {
            const int passed = std::exchange(all[index].passed, 0);
            add_area(bands[index], row, { at - (passed + 1) * hop, at }, all[index].best);
        };
        const auto measure = [&](std::size_t index, int64_t at, noise_floor floor, bool open) {
            const band& where = bands[index];
            series& own = all[index];
            const onset rise =
                open ? d_energy.onset_at(where.energy, at, rows, floor, row.gate) : onset{};
            const bool passes = rise.llr > row.gate && (!where.pull_in || is_strong(rise));
            if (own.passed && (!passes || own.passed * hop > rows)) {
                close(index, at);
            }
            own.best = !own.passed || rise.llr > own.best.llr ? rise : own.best;
            own.passed += passes;
        };
        int64_t at = starts.first;
        for (const noise_floor floor : floors) {
            // A burst that is strong enough to pull in shows within a unit, and over the carrier.
            const bool pulls_in =
                may_pull_in &&
                d_energy.onset_at(d_owner.d_whole, at, rows, {}, row.gate).llr > row.gate;
            // The many bands of single tones are first compared with the floor in one spectrum.
            residual::cumulative_spectrum spectrum;
            if (row.tones == 1) {
                spectrum = d_energy.spectrum(at, at + rows);
            }
            for (std::size_t index = 0; index < bands.size(); ++index) {
                const bool open = (pulls_in || !bands[index].pull_in) &&
                                  (row.tones > 1 || bands[index].energy.power_in(spectrum.data()) >
                                                        all[index].least_power * floor.least_base);
                if (open || all[index].passed) {
                    measure(index, at, floor, open);
                }
            }
            at += hop;
        }
        for (std::size_t index = 0; index < bands.size(); ++index) {
            if (all[index].passed) {
                close(index, at);
            }
        }
    }

    //! Whether the area could give nothing stronger than what has been found at its time.
    bool is_outdone(const area& own) const
    {
        for (const auto& [found, in] : d_found) {
            const footprint where = found.where();
            // The next band of the same shape may hold the same burst better.
            const float margin = own.where == in->where             ? 2
                                 : own.row->shape == in->row->shape ? 0.7f
                                                                    : 1.5f;
            if (own.row->at_onsets && is_sure(found) && where.shared_time(own.extent) > 0 &&
                own.extent.power <= margin * where.power) {
                return true;
            }
        }
        return false;
    }

    //! Whether the area holds no more than what the claims and the stronger areas put there.
    bool is_hidden(const area& own) const
    {
        const float power = own.extent.power;
        float left = 0, sidelobes = 0;
        for (const claim& each : d_claims) {
            left += each.where.power_in(own.extent, each.own_gain, each.sidelobe_limit);
        }
        for (const area* each : d_strong) {
            const footprint& stronger = each->extent;
            const bool apart = !stronger.shared_band(own.extent);
            if (apart && each->row->tones == 1) {
                // A lone tone of another channel, such as a preamble, has sidelobes too.
                sidelobes = std::max(sidelobes, stronger.power_in(own.extent, 0, 1));
            } else if (!apart && own.where->pull_in && each->row == own.row &&
                       power < 0.9f * stronger.power && stronger.shared_time(own.extent) > 0) {
                return true;
            }
        }
        return power > 0 && power < left + sidelobes;
    }

    //! False for a single tone's onset that is the sidelobe or a part of a wider burst.
    bool is_a_tone_of_its_own(const area& own) const
    {
        if (own.row->tones > 1 || !own.row->at_onsets) {
            return true;
        }
        const auto [narrow, rows] = std::pair(own.row->narrow, own.row->rows());
        return !d_energy.is_a_sidelobe(own.where->centre, narrow, own.rise, rows) &&
               !(narrow && d_energy.is_part_of_more(own.where->centre, own.rise, rows));
    }

    //! Scheduled LTE's emissions come and go, which makes chance rises. If the level is unsteady
    //! both before the run and in it, the onset's LLR is divided by that; chance often gives 1.5.
    bool stands_out(area& own) const
    {
        const int rows = own.row->rows(), lead = energy_map::lead(rows);
        const int64_t middle = (own.starts.first + own.starts.end) / 2;
        if (own.row->at_onsets && rows >= 8) {
            const float before =
                d_energy.dispersion(own.where->energy, own.starts.first - lead + 1, lead);
            const float during = d_energy.dispersion(own.where->energy, middle, rows);
            own.rise.llr /= std::max(std::min(before, during) / 1.5f, 1.0f);
        }
        return !own.row->at_onsets || own.rise.llr >= own.row->gate;
    }

    //! Narrows an onset's area to the rows in which the rise may lie. False if there are none.
    bool find_starts(area& own) const
    {
        if (!own.row->at_onsets) {
            return true;
        }
        const int around = std::max(own.row->rows() / 2, 2);
        const std::vector<float> edges = d_energy.start_costs(
            own.where->energy, { own.starts.first - around, own.starts.end + around }, own.rise);
        std::vector<float> costs(own.starts.end - own.starts.first);
        for (std::size_t index = 0; index < costs.size(); ++index) {
            costs[index] = std::min(edges[around + index], edges[around + index + 1]);
        }
        const auto likely = [](float cost) { return cost < thresholds::hypothesis_span; };
        const auto first = std::find_if(costs.begin(), costs.end(), likely);
        const auto end = std::max(first, std::find_if(costs.rbegin(), costs.rend(), likely).base());
        own.starts = { own.starts.first + (first - costs.begin()),
                       own.starts.first + (end - costs.begin()) };
        own.costs.assign(first, end);
        return first < end;
    }

    //! The pilots' statistic holds only in noise that is white across the tones.
    bool fills_its_band(const area& own) const
    {
        const int tones = own.row->tones;
        const span rows{ own.starts.first, own.starts.end + own.row->rows() };
        return tones == 1 || !own.row->at_onsets ||
               d_energy.spectral_flatness(rows, own.where->centre, tones) >
                   thresholds::least_spectral_flatness(tones);
    }

    coherent_sum& sum_for(const area& own, int frame_slot)
    {
        const bool single = own.row->tones == 1;
        const std::pair key(own.row, single ? frame_slot : 0);
        auto known = d_sums.find(key);
        if (known == d_sums.end()) {
            const auto weights = pilot_weights(own.where->shape, frame_slot, own.row->slots);
            known = d_sums.try_emplace(key, weights, d_carrier.antennas(), single).first;
        }
        return known->second;
    }

    //! The peak of each run: at every timing and slot of a frame, or only at those that are due.
    std::vector<scan_peak> peaks_of(const area& own, const std::optional<frame_timing>& frames)
    {
        const table_row& run = *own.row;
        const allocation& shape = own.where->shape;
        // Several tones' DMRS is the same in every slot, so a run need not start with the burst.
        const int hop = run.tones > 1 ? std::max(run.slots / (run.at_onsets ? 8 : 2), 1) : 1;
        // Timings are 3/8 of a pre-DFT symbol apart, or 1/8 of a single tone's symbol. Twice that
        // loses half a decibel, which a strong burst or a scan of every run does not miss.
        const int fine = run.tones > 1 ? 12 / run.tones : shape.fft_size() / 8;
        const int step = run.at_onsets && !is_strong(own.rise) ? fine : 2 * fine;
        const int size = shape.slot_size(), phases = shape.pilots->phases;
        const int64_t end = own.starts.end * wide_slot_size;
        span starts{ own.starts.first * wide_slot_size, own.starts.first * wide_slot_size + size };
        const int64_t due = frames ? frames->slot_after(shape, starts.first) : 0;
        if (frames) {
            starts.first = int64_t(frames->earliest_start(shape, due));
            starts.end = starts.first + int64_t(2 * frames->slack) + step;
        }
        // An onset may lie in the last row. Other runs keep to their grid, which the map covers.
        const int64_t from = run.at_onsets ? starts.first : own.starts.first * wide_slot_size;
        const int count = int((end - from + size - 1) / size);
        matched_band matched(*own.where, d_carrier, starts, run.slots, step);
        std::vector<scan_peak> peaks;
        const auto add = [&](int first, int frame_slot) {
            matched.set_frame_slot(frame_slot);
            peaks.push_back(matched.peak(sum_for(own, frame_slot), first));
        };
        for (int slot = 0; !frames && slot < phases; slot += frame_slot_step(shape)) {
            for (int first = 0; first < count; first += hop) {
                add(first, slot);
            }
        }
        for (int first = 0; frames && first < count; first += hop) {
            if (const int64_t slot = due + (run.tones > 1 ? 0 : first);
                slot % frame_slot_step(shape) == 0) {
                add(first, int((slot % phases + phases) % phases));
            }
        }
        return peaks;
    }

    void scan(const area& own, const std::optional<frame_timing>& frames, float threshold)
    {
        const table_row& run = *own.row;
        const int pilots = run.slots * run.tones;
        std::vector<std::pair<float, scan_peak>> peaks;
        for (const scan_peak& peak : peaks_of(own, frames)) {
            float share = peak.power;
            if (run.tones > 1) {
                const int64_t first = std::llround(peak.start / wide_slot_size);
                const float level = d_energy.level(own.where->energy, first, first + run.slots);
                share /= float(pilots) * pilots * wide_fft_size * level;
            }
            const auto llr = [&](float part) {
                return pilot_llr(part, pilots, d_carrier.antennas()) +
                       own.onset_llr(peak.start, part);
            };
            if (llr(thresholds::scan_loss(run.at_onsets && run.tones > 1) * share) > threshold) {
                peaks.emplace_back(llr(share), peak);
            }
        }
        std::stable_sort(
            peaks.begin(), peaks.end(), [](auto& a, auto& b) { return a.first > b.first; });
        // An onset is one burst's, but another area may hold many.
        int refused = 0;
        for (auto at = peaks.begin(); at != peaks.end() && refused < most_verified; ++at) {
            const verdict result = verify(own, at->second, threshold);
            refused += run.at_onsets ? (result == verdict::passes ? most_verified : 1)
                                     : result == verdict::fails;
        }
    }

    enum class verdict { passes, fails, claimed };

    //! Measures a peak off the scan's grid, and keeps it if it passes.
    verdict verify(const area& own, const scan_peak& peak, float threshold)
    {
        const table_row& run = *own.row;
        frequency_range range{ own.where->centre, own.where->reach, is_strong(own.rise) };
        const sync rough{ own.where->shape, 2, peak.start, 0, peak.frame_slot,
                          run.slots,        1, 1,          1, {} };
        const auto possible = aliases(d_owner.d_space, range, rough, peak.cycles_per_slot);
        if (possible.empty()) {
            return verdict::fails;
        }
        const auto [estimate, fit] = fit_pilots(d_carrier, possible[0]);
        // The combiner has gathered the signal, but only one antenna's worth of the noise.
        const int antennas = d_carrier.antennas();
        const float share = fit.share / (fit.share + antennas * (1 - fit.share));
        const float onset_llr = own.onset_llr(peak.start, share);
        const float llr = pilot_llr(share, run.slots * run.tones, antennas) + onset_llr;
        // A burst that began in the rows before may have raised the onset's base.
        range.pull_in |= estimate.snr() > thresholds::pull_in_snr;
        const candidate found{ estimate, range, llr, onset_llr, threshold };
        if (!(llr > threshold && fit.dmrs_share > thresholds::least_dmrs_share &&
              std::isfinite(estimate.snr()))) {
            return verdict::fails;
        }
        if (is_claimed(found.where(), d_claims)) {
            return verdict::claimed;
        }
        d_found.emplace_back(found, &own);
        return verdict::passes;
    }

    const detector& d_owner;
    const residual& d_carrier;
    const std::vector<claim>& d_claims;
    span d_ends;
    energy_map d_energy;
    std::map<int, std::vector<noise_floor>> d_floors; //!< by a run's rows
    std::vector<area> d_areas;
    std::vector<const area*> d_strong; //!< of those scanned
    std::vector<std::pair<candidate, const area*>> d_found;
    std::map<std::pair<const table_row*, int>, coherent_sum> d_sums;
};

detector::detector(const search_space& space, const std::vector<integration>& table)
    : d_space(space), d_whole(space.cfo, hz(200e3) + 2 * std::max(space.max_cfo, space.pull_in))
{
    for (const integration& run : table) {
        const std::pair shape(run.narrow, run.tones);
        if (!d_bands.count(shape)) {
            d_bands[shape] = bands_for(space, run.narrow, run.tones);
        }
        const std::vector<band>& bands = d_bands[shape];
        if (bands.empty()) {
            continue;
        }
        // Independent hypotheses: two timings a pre-DFT symbol, and a frequency for each slot of
        // the run. A single tone has new ones in each slot, and several tones in each half run.
        const allocation& own = bands[0].shape;
        const int frame_slots = std::max(own.pilots->phases / frame_slot_step(own), 1);
        const float each_start = frame_slots * 2 * symbols_per_slot * run.tones * run.slots;
        const float starts =
            std::count_if(bands.begin(), bands.end(), [](auto& each) { return !each.pull_in; }) /
            hz(own.slot_size()) / (run.tones > 1 ? run.slots / 2 : 1);
        const float threshold =
            std::log(each_start * starts / thresholds::false_alarm_rate(run.slots));
        const float by_pilots = std::log(each_start / thresholds::false_alarms_an_onset(run.tones));
        const float eased = std::log(thresholds::false_alarm_allowance(space.allocations.size()));
        d_table.push_back({ run, shape, threshold - eased, threshold - by_pilots });
        d_longest = std::max(d_longest, run.rows());
    }
}

std::vector<candidate> detector::detect(const residual& carrier,
                                        span ends,
                                        const std::vector<claim>& claims,
                                        const std::optional<frame_timing>& frames) const
{
    return pass(*this, carrier, ends, claims).run(frames);
}

std::vector<footprint>
detector::strong_onsets(const residual& carrier, span ends, const std::vector<claim>& claims) const
{
    return pass(*this, carrier, ends, claims).strong_onsets();
}

} // namespace gr::nbiot::lte
