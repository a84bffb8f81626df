// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/track.h"

#include "dsp/lte/soft_bits.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::lte {
namespace {

constexpr int shortest_piece = 32;
// A piece's pilots add up to the first of these SNRs. From the second on, they are fully believed.
constexpr float enough_energy = 24, ample_energy = 100;

} // namespace

track::track(baseband& carrier, const sync& first)
    : d_carrier(carrier), d_first(first), d_piece_slots(shortest_piece), d_predicted{ first }
{
    while (first.pilot_energy(d_piece_slots) < enough_energy &&
           d_piece_slots < first.shape.slots_between_pauses()) {
        d_piece_slots *= 2;
    }
}

template <typename Visitor>
void track::for_each_piece(int slots, Visitor visit)
{
    for (int first = 0; first < slots; first += d_piece_slots) {
        visit(first / d_piece_slots, std::min(d_piece_slots, slots - first));
    }
}

//! Correct a prediction by part of its error, so that noise moves it little.
void track::follow(piece& run, bool opening) const
{
    const sync before = run.estimate;
    const bool ample = before.pilot_energy(run.slots()) > ample_energy;
    const double resolution = 1.0 / (opening ? std::min(before.slots, run.slots()) : run.slots());
    const double turns = ample && !opening ? 0.2 : std::min(0.6 * resolution, 0.2);
    run.retune(run.pilot_gains(), turns, ample ? 1 : 0.5);
    if (before.shape.tones() == 1 && (!opening || run.slots() > before.slots)) {
        run.retime(ample ? 2 : 3);
    }
    if (!ample && !opening) {
        run.estimate.cfo += 0.2 * (before.cfo - run.estimate.cfo);
        run.estimate.start += 0.4 * (before.start - run.estimate.start);
    }
}

void track::walk(int pieces)
{
    for (int index = d_evidence.size() / d_piece_slots; index < pieces; ++index) {
        const int first = index * d_piece_slots;
        piece run(d_carrier, d_predicted[index], first, d_piece_slots);
        std::vector<float> there = run.presence();
        const auto present = [&] {
            float sum = 0, best = 0;
            int slots = 0;
            for (int slot = 0; slot < d_piece_slots; ++slot) {
                if ((sum += there[slot]) > best) {
                    best = sum;
                    slots = slot + 1;
                }
            }
            return slots;
        }();
        // A weak burst's presence is itself in doubt, so follow it regardless.
        const bool weak = d_first.pilot_energy(d_piece_slots) < ample_energy && index > 0;
        if (weak || 2 * present > d_piece_slots) {
            run.shorten(weak ? d_piece_slots : present);
            follow(run, index == 0);
            d_settled.emplace(std::pair(index, run.slots()), run.estimate);
        }
        for (const float each : there) {
            d_evidence.push_back(each + (d_evidence.empty() ? 0 : d_evidence.back()));
        }
        sync next = run.estimate;
        next.start += next.shape.slot_start(first + d_piece_slots) - next.shape.slot_start(first);
        d_predicted.push_back(next);
    }
}

piece track::settled(int index, int slots)
{
    walk(index);
    const auto known = d_settled.find({ index, slots });
    const bool fresh = known == d_settled.end();
    piece run(d_carrier, fresh ? d_predicted[index] : known->second, index * d_piece_slots, slots);
    if (fresh && (index == 0 || 2 * slots > d_piece_slots)) {
        follow(run, index == 0);
        d_settled.emplace(std::pair(index, slots), run.estimate);
    }
    return run;
}

std::vector<float> track::evidence(int slots)
{
    walk((slots + d_piece_slots - 1) / d_piece_slots);
    return { d_evidence.begin(), d_evidence.begin() + slots };
}

bool track::cancelled(int slots)
{
    const auto first = int64_t(d_first.start);
    return !d_carrier.windows({ first, first + d_first.shape.slot_start(slots) }).empty();
}

std::vector<float> track::soft_bits(int slots, int rounds)
{
    std::vector<float> soft;
    for_each_piece(slots, [&](int index, int count) {
        std::vector<float>& known = d_soft[{ index, count }];
        if (known.empty() || rounds > 1) {
            known = lte::soft_bits(settled(index, count), rounds);
        }
        soft.insert(soft.end(), known.begin(), known.end());
    });
    return soft;
}

float track::evenness(int slots)
{
    const std::vector<float> soft = soft_bits(slots, 1);
    const int count = bits_per_slot();
    float total = 0;
    for (int slot = 0; slot < slots; ++slot) {
        float sum = 0, squares = 0;
        for (int bit = 0; bit < count; ++bit) {
            const float size = std::abs(soft[slot * count + bit]) + 1e-9f;
            sum += size;
            squares += size * size;
        }
        total += sum * sum / (count * squares);
    }
    return total / slots;
}

gains track::pilot_gains(int slots)
{
    gains all(slots, d_first.shape.tones());
    for_each_piece(slots, [&](int index, int count) {
        const gains own = settled(index, count).pilot_gains();
        std::copy(own.values.begin(), own.values.end(), all[index * d_piece_slots]);
    });
    return all;
}

track::extent track::subtract(const uint8_t* bits, int slots)
{
    const int tones = d_first.shape.tones();
    const auto level = [](uint8_t bit) { return bit ? -0.70710678f : 0.70710678f; };
    // Nothing may change until every piece is known to have arrived.
    for_each_piece(slots, [&](int index, int count) { settled(index, count); });

    extent whole{ d_first, 0 };
    whole.mean.cfo = whole.mean.signal = whole.mean.noise = 0;
    for_each_piece(slots, [&](int index, int count) {
        piece run = settled(index, count);
        grid sent(count * symbols_per_slot * tones);
        for (int symbol = 0; symbol < count * symbols_per_slot; ++symbol) {
            sample* values = &sent[symbol * tones];
            if (symbol % symbols_per_slot == d_first.shape.pilot_symbol()) {
                std::copy_n(run.pilots(symbol / symbols_per_slot), tones, values);
                continue;
            }
            for (int chip = 0; chip < tones; ++chip, bits += d_first.bits_per_symbol) {
                values[chip] = { level(bits[0]), level(bits[d_first.bits_per_symbol - 1]) };
            }
            spread(values, tones);
        }
        run.subtract(sent, d_carrier);

        const float share = float(count) / slots;
        whole.mean.start = index ? whole.mean.start : run.estimate.start;
        whole.mean.cfo += share * run.estimate.cfo;
        whole.mean.signal += share * run.estimate.signal;
        whole.mean.noise += share * run.estimate.noise;
        whole.end = run.estimate.start + count * d_first.shape.slot_size();
    });
    return whole;
}

} // namespace gr::nbiot::lte
