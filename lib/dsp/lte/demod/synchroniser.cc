// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/demod/synchroniser.h"

#include "dsp/lte/thresholds.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::nbiot::lte {
namespace {

//! The estimate's own error may take a frequency so far beyond its limit.
constexpr double cfo_slack = hz(400);
constexpr std::size_t most_hypotheses = 64;
//! With group hopping, a single tone's first three resource units tell the frame's slots apart.
constexpr int hopping_slots = 48;

//! Hypotheses, each with its cost in nats.
using ranking = std::vector<std::pair<float, sync>>;

//! Best first, each with how far it is behind.
ranking best_of(ranking all)
{
    const auto unknown = [](const auto& each) { return !std::isfinite(each.first); };
    all.erase(std::remove_if(all.begin(), all.end(), unknown), all.end());
    std::stable_sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.first < b.first; });
    ranking kept;
    for (const auto& [cost, each] : all) {
        if (cost - all[0].first < thresholds::hypothesis_span && kept.size() < most_hypotheses) {
            kept.emplace_back(cost - all[0].first, each);
        }
    }
    return kept;
}

sample sum_of(const ls_estimates& measured, int first, int end)
{
    return std::accumulate(measured[first], measured[end], sample());
}

pilot_fit measure(coherent_block& block)
{
    const pilot_fit fit(block.pilot_estimates());
    block.estimate.slots = block.slots();
    block.estimate.signal = fit.signal;
    block.estimate.noise = fit.noise;
    block.estimate.visibility = block.visibility();
    return fit;
}

//! A weak burst's noise is better measured on all its symbols than on the pilots.
pilot_fit measure_with_data(coherent_block& block)
{
    const pilot_fit fit = measure(block);
    if (sync& own = block.estimate; fit.fast_noise < fit.noise / 3) {
        // Most of what varies is a fade.
        own.signal += fit.noise - fit.fast_noise;
        own.noise = fit.fast_noise;
    } else if (own.snr() < 2) {
        const grid tones = block.tones();
        own.noise = std::clamp(
            energy(tones) / tones.size() - own.signal, own.noise / 1.5f, own.noise * 1.5f);
    }
    return fit;
}

//! A single tone's timing by its pilots alone, since its frequency is not yet known.
void time_by_pilots(coherent_block& block)
{
    const double centre = block.estimate.start, step = block.estimate.shape.fft_size() / 7.0;
    std::vector<float> strength;
    for (int offset = -2; offset <= 2; ++offset) {
        block.estimate.start = centre + offset * step;
        strength.push_back(power(sum_of(block.pilot_estimates(), 0, block.slots())));
    }
    block.estimate.start = centre + (peak(strength) - 2) * step;
}

int slots_ahead(const sync& run)
{
    const bool ample = run.pilot_energy(run.slots) > thresholds::ample_pilot_energy;
    return ample ? run.slots : std::min(4 * run.slots, run.shape.slots_between_gaps());
}

//! Where a burst that overlaps a run of slots lies. Slots count from the run's first.
struct edges {
    int first;               //!< the earliest slot that was looked at
    std::vector<float> cost; //!< in nats, of a start in each slot from there
    int start, end;          //!< the likeliest

    edges(const residual& carrier, const sync& run, double earliest)
    {
        const bool single = run.shape.tones() == 1;
        const int ahead = slots_ahead(run);
        const double room = std::floor((run.start - earliest) / run.shape.slot_size() + 0.5);
        const int most = single ? 0 : int(std::clamp<double>(room, 1 - run.slots, 2048));
        for (int back = std::min(most, std::max(6, ahead > run.slots ? run.slots : 0));;
             back = std::min(4 * back, most)) {
            first = -back;
            rank(coherent_block(carrier, run.moved(first), 0, back + ahead)
                     .slot_llrs(std::clamp(back + run.slots / 2, 0, back + ahead - 1)),
                 single ? 1 : back + run.slots);
            if (back == most || cost[0] > thresholds::start_llr_drop) {
                return;
            }
        }
    }

private:
    //! The burst starts in one of the first `starts` slots, and ends after the run has begun.
    void rank(const std::vector<float>& llrs, int starts)
    {
        const int count = int(llrs.size());
        std::vector<float> sums(count + 1);
        std::partial_sum(llrs.begin(), llrs.end(), sums.begin() + 1);
        cost.resize(starts);
        float best = -INFINITY;
        for (int slot = count - 1, top = count; slot >= 0; --slot) {
            top = slot + first >= 0 && sums[slot + 1] > sums[top] ? slot + 1 : top;
            if (slot < starts && !((cost[slot] = sums[top] - sums[slot]) <= best)) {
                best = cost[slot];
                start = first + slot;
                end = first + top;
            }
        }
        for (float& each : cost) {
            each = best - each;
        }
    }
};

//! With group hopping, the slots of a frame in which a single tone may have begun. Their first
//! resource units differ at most as a change of frequency would make them.
ranking rank_frame_slots(const residual& carrier, const sync& run, int most_slots)
{
    if (run.shape.tones() > 1 || run.shape.pilots->phases == 1) {
        return { { 0, run } };
    }
    ranking all;
    const int slots = std::max(run.slots, std::min(hopping_slots, most_slots)),
              unit = run.shape.unit_slots();
    coherent_block block(carrier, run, 0, slots);
    const float noise = std::max(run.noise, run.signal / 8);
    for (int slot = 0; slot < run.shape.pilots->phases; slot += run.shape.narrow ? 1 : 2) {
        block.estimate = run;
        block.estimate.frame_slot = slot;
        ls_estimates opening = block.pilot_estimates();
        opening.values.resize(opening.slots = run.slots);
        block.refine_sync(opening, 0.5, 0);
        const ls_estimates measured = block.pilot_estimates();
        float llr = 0;
        for (int first = 0; first < slots; first += unit) {
            llr += power(sum_of(measured, first, std::min(first + unit, slots))) / (unit * noise);
        }
        all.emplace_back(-llr, block.estimate);
    }
    return best_of(all);
}

//! By the data. Leaves the block with the best.
ranking rank_aliases(coherent_block& block,
                     const search_space& space,
                     const frequency_range& range,
                     const pilot_fit& fit)
{
    const sync given = block.estimate;
    const float noise = given.noise + std::max(fit.misfit - fit.noise, 0.0f);
    const double cycles = given.cfo * given.shape.slot_size() + given.shape.cycles_per_slot();
    ranking all;
    for (const sync& alias : aliases(space, range, given, cycles)) {
        const double error = std::abs(alias.cfo - space.cfo) / (space.max_cfo + cfo_slack);
        const double prior = error > 1 ? thresholds::pull_in_penalty + error / 100 : error / 2;
        for (const int bits : { 2, 1 }) {
            if (given.shape.tones() > 1 ? bits == 2 : space.allows(bits)) {
                block.estimate = alias;
                block.estimate.bits_per_symbol = bits;
                all.emplace_back(prior - block.likelihood(noise), block.estimate);
            }
        }
    }
    all = best_of(all);
    block.estimate = all.empty() ? given : all[0].second;
    return all;
}

//! The hypotheses for a run whose place in the frame is known.
ranking rank_run(const residual& carrier,
                 const search_space& space,
                 const frequency_range& range,
                 const sync& run,
                 double earliest)
{
    const allocation& shape = run.shape;
    const edges rough(carrier, run, earliest);
    // No more slots than needed, since the channel moves and another device may follow.
    const int wanted = int(std::min(thresholds::ample_pilot_energy / run.pilot_energy(1), 512.0f));
    const int slots = std::max(std::min(rough.end - rough.start, wanted),
                               std::min(shape.unit_slots(), run.slots));
    coherent_block block(carrier, run.moved(rough.start), 0, slots);
    block.refine_sync(block.pilot_estimates(), 0.6 / std::min(run.slots, slots), 0.6);
    ranking found = rank_aliases(block, space, range, measure_with_data(block));
    if (shape.tones() == 1) {
        block.refine_timing(4);
    }
    block.refine_sync(block.pilot_estimates(), 0.3 / slots, 0.3);
    const pilot_fit fit = measure_with_data(block);
    if (!(fit.dmrs_share > thresholds::least_dmrs_share && std::isfinite(block.estimate.snr()))) {
        return {};
    }
    // A weak single tone's aliases are ranked again, now that its timing is better known.
    const bool settled =
        found.size() == 1 &&
        (shape.tones() > 1 || block.estimate.pilot_energy(slots) > thresholds::ample_pilot_energy);
    found = settled ? ranking{ { 0, block.estimate } } : rank_aliases(block, space, range, fit);
    if (shape.tones() == 1) {
        return found;
    }
    const edges fine(carrier, block.estimate, earliest);
    ranking starts;
    for (const auto& [behind, each] : found) {
        for (int slot = 0; slot < int(fine.cost.size()); ++slot) {
            if (fine.cost[slot] < thresholds::hypothesis_span) {
                starts.emplace_back(behind + fine.cost[slot], each.moved(fine.first + slot));
            }
        }
    }
    return starts;
}

} // namespace

std::vector<sync> aliases(const search_space& space,
                          const frequency_range& range,
                          const sync& like,
                          double cycles_per_slot)
{
    const double limit = std::max(space.max_cfo, range.pull_in ? space.pull_in : 0) + cfo_slack;
    const int size = like.shape.slot_size();
    std::vector<sync> found;
    for (const allocation& each : space.allocations) {
        if (each.narrow != like.shape.narrow || each.tones() != like.shape.tones()) {
            continue;
        }
        const double offset = range.centre - each.centre();
        const double low = std::max(offset - range.reach, space.cfo - limit) * size;
        const double high = std::min(offset + range.reach, space.cfo + limit) * size;
        const double base = cycles_per_slot - each.cycles_per_slot();
        for (double whole = std::ceil(low - base); base + whole <= high; ++whole) {
            sync alias = like;
            alias.shape = each;
            alias.cfo = (base + whole) / size;
            // A single tone at one frequency is one signal, whichever subcarrier it is said to be.
            const auto twin = std::find_if(found.begin(), found.end(), [&](const sync& other) {
                return each.tones() == 1 && std::abs(other.centre() - alias.centre()) < hz(1);
            });
            if (twin == found.end()) {
                found.push_back(alias);
            } else if (std::abs(alias.cfo - space.cfo) < std::abs(twin->cfo - space.cfo)) {
                *twin = alias;
            }
        }
    }
    std::stable_sort(found.begin(), found.end(), [&](auto& a, auto& b) {
        return std::abs(a.centre() - range.centre) < std::abs(b.centre() - range.centre);
    });
    return found;
}

std::pair<sync, pilot_fit> fit_pilots(const residual& carrier, const sync& rough)
{
    coherent_block block(carrier, rough, 0, rough.slots);
    block.refine_sync(block.pilot_estimates(), 0.4 / rough.slots, 0.6);
    if (rough.shape.tones() == 1) {
        time_by_pilots(block);
        const float as_qpsk = measure(block).share;
        block.estimate.bits_per_symbol = 1;
        block.estimate.bits_per_symbol = measure(block).share > as_qpsk ? 1 : 2;
    }
    block.steer(carrier);
    const pilot_fit fit = measure(block);
    return { block.estimate, fit };
}

int64_t samples_to_synchronise(const sync& run)
{
    const bool hops = run.shape.tones() == 1 && run.shape.pilots->phases > 1;
    const int slots = std::max(slots_ahead(run), hops ? hopping_slots : 0);
    return int64_t(run.start) + int64_t{ slots + 1 } * run.shape.slot_size();
}

ranking synchronise(const residual& carrier,
                    const search_space& space,
                    const frequency_range& range,
                    const sync& run,
                    double earliest,
                    int most_slots)
{
    coherent_block seen(carrier, run, 0, run.slots);
    measure_with_data(seen);
    ranking all;
    for (const auto& [behind, placed] : rank_frame_slots(carrier, seen.estimate, most_slots)) {
        for (const auto& [cost, each] : rank_run(carrier, space, range, placed, earliest)) {
            all.emplace_back(behind + cost, each);
        }
    }
    return best_of(all);
}

sync synchronise_granted(
    const residual& carrier, const search_space& space, double due, int frame_slot, int slots)
{
    const allocation& shape = space.allocations[0];
    const int bits = shape.tones() > 1 ? 2 : space.bits_per_symbol;
    const int run = std::min(slots, shape.slots_between_gaps());
    sync own{ shape, bits, due, space.cfo, frame_slot, run, 1, 1, 1, {} };
    // The pilots' periodogram, summed over what fades apart: runs, antennas and groups of 3 tones.
    const double reach = std::min(space.max_cfo * shape.slot_size(), 0.5);
    const int half = std::max(2, int(std::ceil(4 * reach * run)));
    const int group = std::min(shape.tones(), 3);
    std::vector<float> strength(2 * half + 1);
    for (int first = 0; first < slots; first += run) {
        for (int antenna = 0; antenna < carrier.antennas(); ++antenna) {
            sync one = own;
            one.start += shape.slot_start(first);
            one.signature = antenna_vector::Unit(carrier.antennas(), antenna);
            const ls_estimates measured =
                coherent_block(carrier, one, first, std::min(run, slots - first)).pilot_estimates();
            for (int bin = 0; bin <= 2 * half; ++bin) {
                const auto step = sample(phasor(reach * (half - bin) / half));
                for (int tone = 0; tone < shape.tones(); tone += group) {
                    sample sum;
                    for (int slot = measured.slots - 1; slot >= 0; --slot) {
                        const sample* row = measured[slot] + tone;
                        sum = std::accumulate(row, row + group, sum * step);
                    }
                    strength[bin] += power(sum);
                }
            }
        }
    }
    own.cfo += (peak(strength) / half - 1) * reach / shape.slot_size();
    coherent_block block(carrier, own, 0, run);
    block.refine_sync(block.pilot_estimates(), 0, 0.6);
    block.steer(carrier);
    measure_with_data(block);
    return block.estimate;
}

} // namespace gr::nbiot::lte
