// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/acquisition.h"

#include "dsp/lte/piece.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::nbiot::lte {
namespace {

constexpr double cfo_slack = hz(400);
//! A lone tone among three has a flatness of 1/3.
constexpr float least_flatness = 0.45f;
//! Estimates gain nothing from pilots beyond this SNR.
constexpr float ample_energy = 200;
//! In nats: hypotheses this far behind the best are dropped, and a burst has surely not begun yet
//! once its evidence has fallen so far.
constexpr float hopeless = 9, not_begun = 20;
constexpr float least_evidence = 7;
constexpr std::size_t most_hypotheses = 32;

//! Each allocation and frequency error that turns the pilots as seen, nearest the centre first.
std::vector<sync> aliases(const band& where, const sync& like, double turn)
{
    std::vector<sync> found;
    for (const allocation& each : where.allocations) {
        const double searched = where.centre - each.centre(), limit = where.max_cfo + cfo_slack;
        const double low = std::max(searched - where.reach, -limit) * each.slot_size();
        const double high = std::min(searched + where.reach, limit) * each.slot_size();
        const double base = turn - each.slot_turns();
        for (double whole = std::ceil(low - base); base + whole <= high; ++whole) {
            sync& alias = found.emplace_back(like);
            alias.shape = each;
            alias.cfo = (base + whole) / each.slot_size();
        }
    }
    const auto distance = [&](const sync& own) {
        return std::abs(own.shape.centre() + own.cfo - where.centre);
    };
    std::stable_sort(
        found.begin(), found.end(), [&](auto& a, auto& b) { return distance(a) < distance(b); });
    return found;
}

double turn_of(const sync& own) { return own.cfo * own.shape.slot_size() + own.shape.slot_turns(); }

sync moved(sync from, int slots)
{
    from.start += slots * from.shape.slot_size();
    from.frame_slot += slots;
    return from;
}

pilot_fit measure(piece& run)
{
    const pilot_fit fit(run.pilot_gains());
    run.estimate.slots = run.slots();
    run.estimate.signal = fit.signal;
    run.estimate.noise = fit.noise;
    return fit;
}

//! A weak burst's power is better measured on all its symbols than on the pilots.
void measure_noise(piece& run)
{
    sync& own = run.estimate;
    if (own.snr() < 2) {
        const grid tones = run.tones();
        own.noise = std::clamp(
            energy(tones) / tones.size() - own.signal, own.noise / 1.5f, own.noise * 1.5f);
    }
}

//! By the pilots alone, since a single tone's frequency is not yet known.
void retime_roughly(piece& run)
{
    const double centre = run.estimate.start, step = run.estimate.shape.fft_size() / 7.0;
    std::vector<float> strength;
    for (int nudge = -3; nudge <= 3; ++nudge) {
        run.estimate.start = centre + nudge * step;
        const gains measured = run.pilot_gains();
        strength.push_back(
            power(std::accumulate(measured.values.begin(), measured.values.end(), sample())));
    }
    run.estimate.start = centre + (peak(strength) - 3) * step;
}

//! Where a burst that overlaps a run of slots lies. Slots count from the run's first.
struct edges {
    int first;                   //!< the earliest slot that was looked at
    std::vector<float> handicap; //!< in nats, of a start in each slot from there
    int start, end;              //!< the likeliest

    edges(const baseband& carrier, const sync& run, double earliest)
    {
        const allocation& shape = run.shape;
        const bool ample = run.pilot_energy(run.slots) > ample_energy;
        const int ahead = ample ? run.slots : std::min(4 * run.slots, shape.slots_between_pauses());
        const double room = std::floor((run.start - earliest) / shape.slot_size() + 0.5);
        const int most =
            shape.tones() == 1 ? 0 : int(std::clamp<double>(room, 1 - run.slots, 2048));
        for (int back = std::min(most, std::max(6, ample ? 0 : run.slots));;
             back = std::min(4 * back, most)) {
            first = -back;
            rank(piece(carrier, moved(run, first), 0, back + ahead).presence(),
                 shape.tones() == 1 ? 1 : back + run.slots);
            if (back == most || handicap[0] > not_begun) {
                return;
            }
        }
    }

private:
    //! The burst starts in one of the first `starts` slots, and ends after the run has begun.
    void rank(const std::vector<float>& there, int starts)
    {
        const int count = int(there.size());
        std::vector<float> sums(count + 1);
        std::partial_sum(there.begin(), there.end(), sums.begin() + 1);
        handicap.resize(starts);
        float best = -INFINITY;
        for (int slot = count - 1, top = count; slot >= 0; --slot) {
            top = slot + first >= 0 && sums[slot + 1] > sums[top] ? slot + 1 : top;
            if (slot < starts && !((handicap[slot] = sums[top] - sums[slot]) <= best)) {
                best = handicap[slot];
                start = first + slot;
                end = first + top;
            }
        }
        for (float& each : handicap) {
            each = best - each;
        }
    }
};

using ranking = std::vector<std::pair<float, sync>>;

//! Best first, each with how far it is behind.
ranking best_of(ranking all)
{
    const auto unknown = [](const auto& each) { return !std::isfinite(each.first); };
    all.erase(std::remove_if(all.begin(), all.end(), unknown), all.end());
    std::stable_sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.first < b.first; });
    ranking kept;
    for (const auto& [handicap, each] : all) {
        if (handicap - all[0].first < hopeless && kept.size() < most_hypotheses) {
            kept.emplace_back(handicap - all[0].first, each);
        }
    }
    return kept;
}

//! Leaves the piece with the best.
ranking rank_aliases(piece& run, const band& where, int bits_per_symbol, const pilot_fit& fit)
{
    const sync given = run.estimate;
    const float noise = given.noise + std::max(fit.misfit - fit.noise, 0.0f);
    ranking all;
    for (const sync& alias : aliases(where, given, turn_of(given))) {
        for (const int bits : { 2, 1 }) {
            if (given.shape.tones() > 1 ? bits == 2 : !bits_per_symbol || bits == bits_per_symbol) {
                run.estimate = alias;
                run.estimate.bits_per_symbol = bits;
                // Of two that fit alike, the smaller frequency error is likelier.
                const double doubt = std::abs(alias.cfo) / (2 * where.max_cfo + cfo_slack);
                all.emplace_back(doubt - run.likelihood(noise), run.estimate);
            }
        }
    }
    all = best_of(all);
    run.estimate = all.empty() ? given : all[0].second;
    return all;
}

} // namespace

std::optional<confirmation>
confirm(const baseband& carrier, const band& where, const sighting& seen)
{
    const sync rough{ where.shape, 2, seen.start, 0, seen.frame_slot, seen.slots, 1, 1 };
    const std::vector<sync> possible = aliases(where, rough, seen.turn);
    if (possible.empty()) {
        return {};
    }
    piece run(carrier, possible[0], 0, seen.slots);
    run.retune(run.pilot_gains(), 0.4 / seen.slots, 0.6);
    if (where.shape.tones() == 1) {
        retime_roughly(run);
        const float as_qpsk = measure(run).evidence;
        run.estimate.bits_per_symbol = 1;
        run.estimate.bits_per_symbol = measure(run).evidence > as_qpsk ? 1 : 2;
    }
    const pilot_fit fit = measure(run);
    if (!(fit.flatness > least_flatness && std::isfinite(fit.signal / fit.noise))) {
        return {};
    }
    return confirmation{ run.estimate, fit.evidence };
}

std::vector<sync> acquire(const baseband& carrier,
                          const band& where,
                          const sync& seen,
                          double earliest,
                          int bits_per_symbol)
{
    const allocation& shape = seen.shape;
    // What was seen may have been the leakage of a burst that has been taken out since.
    piece again(carrier, seen, 0, seen.slots);
    if (measure(again).signal < seen.signal / 2) {
        return {};
    }
    measure_noise(again);
    const edges rough(carrier, again.estimate, earliest);
    // No more slots than needed, since the channel moves and another device may follow.
    const int wanted = int(std::min(ample_energy / seen.pilot_energy(1), 512.0f));
    const int slots = std::max(std::min(rough.end - rough.start, wanted),
                               std::min(shape.unit_slots(), seen.slots));
    piece run(carrier, moved(seen, rough.start), 0, slots);
    run.retune(run.pilot_gains(), 0.6 / std::min(seen.slots, slots), 0.6);

    const pilot_fit first = measure(run);
    measure_noise(run);
    ranking found = rank_aliases(run, where, bits_per_symbol, first);
    if (shape.tones() == 1) {
        run.retime(4);
    }
    run.retune(run.pilot_gains(), 0.3 / slots, 0.3);
    const pilot_fit fit = measure(run);
    if (!(fit.flatness > least_flatness && fit.evidence > least_evidence)) {
        return {};
    }
    measure_noise(run);
    const bool settled = shape.tones() > 1 && found.size() == 1;
    found =
        settled ? ranking{ { 0, run.estimate } } : rank_aliases(run, where, bits_per_symbol, fit);

    if (shape.tones() > 1) {
        const edges fine(carrier, run.estimate, earliest);
        ranking starts;
        for (const auto& [behind, each] : found) {
            for (std::size_t slot = 0; slot < fine.handicap.size(); ++slot) {
                if (fine.handicap[slot] < hopeless) {
                    starts.emplace_back(behind + fine.handicap[slot],
                                        moved(each, fine.first + int(slot)));
                }
            }
        }
        found = best_of(starts);
    }
    std::vector<sync> syncs;
    for (const auto& [behind, each] : found) {
        if (std::isfinite(each.snr())) {
            syncs.push_back(each);
        }
    }
    return syncs;
}

} // namespace gr::nbiot::lte
