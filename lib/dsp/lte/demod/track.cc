// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/demod/track.h"

#include "dsp/lte/demod/soft_bits.h"
#include "dsp/lte/thresholds.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::nbiot::lte {
namespace {

constexpr int shortest_block = 32;
//! In slots: a long burst may pass through a fade of up to 256 ms.
constexpr int longest_fade = 512;

bool is_strong(const sync& own, int slots)
{
    return own.pilot_energy(slots) > thresholds::ample_pilot_energy / 2;
}

//! Every symbol's tones, for the bits of a block's slots.
grid sent_grid(const coherent_block& block, const uint8_t* bits)
{
    const int tones = block.estimate.shape.tones(), step = block.estimate.bits_per_symbol;
    const auto level = [](uint8_t bit) { return bit ? -0.70710678f : 0.70710678f; };
    grid sent(block.slots() * symbols_per_slot * tones);
    for (int symbol = 0; symbol < block.slots() * symbols_per_slot; ++symbol) {
        sample* values = &sent[symbol * tones];
        if (symbol % symbols_per_slot == block.estimate.shape.pilot_symbol()) {
            std::copy_n(block.pilots(symbol / symbols_per_slot), tones, values);
            continue;
        }
        for (int point = 0; point < tones; ++point, bits += step) {
            values[point] = { level(bits[0]), level(bits[step - 1]) };
        }
        transform_precode(values, tones);
    }
    return sent;
}

} // namespace

track::track(const sync& first)
    : d_first(first), d_block_slots(shortest_block), d_predicted{ first }
{
    while (first.pilot_energy(d_block_slots) < thresholds::least_pilot_energy &&
           d_block_slots < first.shape.slots_between_gaps()) {
        d_block_slots *= 2;
    }
}

template <typename Visitor>
void track::for_each_block(int slots, Visitor visit)
{
    for (int first = 0; first < slots; first += d_block_slots) {
        visit(first / d_block_slots, std::min(d_block_slots, slots - first));
    }
}

//! A burst ends at its full level, but fades by degrees: the last slots' LLR against the mean.
float track::abruptness() const
{
    const float mean = d_llrs.back() / slots();
    const int last = int(std::clamp<float>(thresholds::hypothesis_span / mean, 4, 256));
    const float ratio =
        slots() > 2 * last ? (d_llrs.back() - llr(slots() - last)) / (last * mean) : 1;
    return std::clamp(2 * ratio * ratio, 0.05f, 1.0f);
}

bool track::has_fallen_silent() const
{
    const int beyond = slots() - d_likeliest;
    const bool fallen = llr(d_likeliest) - d_llrs.back() > thresholds::end_llr_drop;
    return (fallen &&
            beyond > std::min(d_likeliest / (d_first.shape.tones() > 1 ? 4 : 2), longest_fade)) ||
           beyond * std::max(d_abruptness, 0.3f) >
               std::min(d_likeliest, 2 * longest_fade) + 2 * d_block_slots;
}

std::optional<int64_t> track::extend(const residual& carrier, int wanted, bool while_present)
{
    while (slots() < wanted && !(while_present && ended())) {
        const sync& next = d_predicted.back();
        const auto end = int64_t(next.start) + (d_block_slots + 1) * next.shape.slot_size();
        if (!carrier.holds(end)) {
            return end;
        }
        follow_block(carrier);
    }
    return {};
}

//! Corrects a weak burst's prediction by only part of its error, so that noise moves it little.
void track::refine(const residual& carrier, coherent_block& block, bool opening) const
{
    const sync before = block.estimate;
    const bool strong = is_strong(before, block.slots());
    const double bin = 1.0 / (opening ? std::min(before.slots, block.slots()) : block.slots());
    const double reach = strong && !opening ? 0.2 : std::min(0.6 * bin, 0.2);
    block.refine_sync(block.pilot_estimates(), reach, strong ? 1 : 0.5);
    if (before.shape.tones() == 1 && (!opening || block.slots() > before.slots)) {
        block.refine_timing(strong ? 2 : 3);
    }
    if (!strong && !opening) {
        block.estimate.cfo += 0.2 * (before.cfo - block.estimate.cfo);
        block.estimate.start += 0.4 * (before.start - block.estimate.start);
    }
    block.steer(carrier);
}

void track::follow_block(const residual& carrier)
{
    const int first = slots(), index = first / d_block_slots;
    coherent_block block(carrier, d_predicted.back(), first, d_block_slots);
    for (const float each : block.slot_llrs(0)) {
        d_llrs.push_back(d_llrs.back() + (each < 0 ? d_abruptness * each : each));
        // Another burst of several tones may follow within the block, with the same DMRS.
        if (!d_ended) {
            d_likeliest = d_llrs.back() > llr(d_likeliest) ? slots() : d_likeliest;
            d_abruptness = d_likeliest == slots() ? abruptness() : d_abruptness;
            d_ended = d_first.shape.tones() > 1 && d_likeliest >= d_first.shape.unit_slots() / 2 &&
                      has_fallen_silent();
        }
    }
    const auto opening = d_llrs.begin() + first;
    const int present =
        int(std::max_element(opening,
                             d_ended && index == 0 ? opening + d_likeliest + 1 : d_llrs.end()) -
            opening);
    d_ended |= has_fallen_silent();
    // A weak burst's slot LLRs are themselves noisy, so it is followed regardless.
    const bool weak = index > 0 && !is_strong(d_first, d_block_slots);
    if (weak || 2 * present > d_block_slots) {
        block.shorten(weak ? d_block_slots : present);
        refine(carrier, block, index == 0);
        d_refined.emplace(std::pair(index, block.slots()), block.estimate);
    }
    sync& next = d_predicted.emplace_back(block.estimate);
    next.start += next.shape.slot_start(slots()) - next.shape.slot_start(first);
}

coherent_block track::refined(const residual& carrier, int index, int slots)
{
    const auto known = d_refined.find({ index, slots });
    const bool fresh = known == d_refined.end();
    coherent_block block(
        carrier, fresh ? d_predicted[index] : known->second, index * d_block_slots, slots);
    if (fresh && (index == 0 || 2 * slots > d_block_slots)) {
        refine(carrier, block, index == 0);
        d_refined.emplace(std::pair(index, slots), block.estimate);
    }
    return block;
}

std::vector<float> track::soft_bits(const residual& carrier, int slots, int rounds)
{
    std::vector<float> soft;
    for_each_block(slots, [&](int index, int count) {
        std::vector<float>& known = d_soft[{ index, count }];
        if (known.empty() || rounds > 1) {
            known = lte::soft_bits(refined(carrier, index, count), rounds);
        }
        soft.insert(soft.end(), known.begin(), known.end());
    });
    return soft;
}

ls_estimates track::pilot_estimates(const residual& carrier, int slots)
{
    ls_estimates all(slots, d_first.shape.tones());
    for_each_block(slots, [&](int index, int count) {
        const ls_estimates own = refined(carrier, index, count).pilot_estimates();
        std::copy(own.values.begin(), own.values.end(), all[index * d_block_slots]);
    });
    return all;
}

grid track::first_tones(const residual& carrier, int slots)
{
    return refined(carrier, 0, std::min(slots, d_block_slots)).tones();
}

replica track::remodulate(const residual& carrier, const uint8_t* bits, int slots)
{
    replica whole{ {}, d_first, {} };
    whole.mean.cfo = whole.mean.signal = whole.mean.noise = 0;
    double end = 0;
    for_each_block(slots, [&](int index, int count) {
        coherent_block block = refined(carrier, index, count);
        const grid sent = sent_grid(block, bits + index * d_block_slots * bits_per_slot());
        whole.blocks.push_back(block.remodulate(sent));

        const float share = float(count) / slots;
        whole.mean.start = index ? whole.mean.start : block.estimate.start;
        whole.mean.cfo += share * block.estimate.cfo;
        whole.mean.signal += share * block.estimate.signal;
        whole.mean.noise += share * block.estimate.noise;
        end = block.estimate.start + count * d_first.shape.slot_size();
    });
    whole.where = whole.mean.where(slots);
    whole.where.end = end;
    return whole;
}

} // namespace gr::nbiot::lte
