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

int gap_slots(const allocation& shape) { return shape.narrow ? 20 : 80; }

//! A single tone's DMRS hops by the slot in which each resource unit really begins.
std::shared_ptr<const dmrs> hopped(const sync& first,
                                   const std::vector<std::pair<int, int>>& pauses)
{
    const dmrs& plain = *first.shape.pilots;
    auto own = std::make_shared<dmrs>(dmrs{ 1, plain.slots, 1, {} });
    auto pause = pauses.begin();
    const int unit = first.shape.unit_slots();
    for (int slot = 0, frame_slot = first.frame_slot; slot < plain.slots; slot += unit) {
        for (; pause != pauses.end() && pause->first <= slot; ++pause) {
            frame_slot += pause->second;
        }
        const sample* values = plain.at(frame_slot, slot);
        own->values.insert(own->values.end(), values, values + std::min(unit, plain.slots - slot));
    }
    return own;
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
    : d_first(first),
      d_block_slots(shortest_block),
      d_plans{ { first, 0, first.shape.slots_between_gaps(), false } }
{
    while (first.pilot_energy(d_block_slots) < thresholds::least_pilot_energy &&
           d_block_slots < first.shape.slots_between_gaps()) {
        d_block_slots *= 2;
    }
}

template <typename Visitor>
void track::for_each_block(int slots, Visitor visit)
{
    for (int index = 0; d_plans[index].first < slots; ++index) {
        visit(index, std::min(d_plans[index + 1].first, slots) - d_plans[index].first);
    }
}

//! A block takes in what would be less than half a block before a pause.
int track::slots_in(const plan& block) const
{
    const auto pause =
        std::lower_bound(d_pauses.begin(), d_pauses.end(), std::pair(block.first + 1, 0));
    const int left =
        pause == d_pauses.end() ? block.to_gap : std::min(block.to_gap, pause->first - block.first);
    return 2 * left < 3 * d_block_slots ? left : d_block_slots;
}

int track::index_of(int slot) const
{
    const auto begun = [&](const plan& each) { return each.first <= slot; };
    return int(std::partition_point(d_plans.begin(), d_plans.end(), begun) - d_plans.begin()) - 1;
}

double track::end_of(int slots) const
{
    const plan& last = d_plans[index_of(slots - 1)];
    return last.predicted.start + (slots - last.first) * d_first.shape.slot_size();
}

track::plan track::plan_after(const plan& last, const sync& estimate) const
{
    const int count = slots_in(last), gap = gap_slots(d_first.shape);
    const int period = d_first.shape.slots_between_gaps() + gap;
    plan next{ estimate, last.first + count, last.to_gap - count, false };
    const auto pause = std::lower_bound(d_pauses.begin(), d_pauses.end(), std::pair(next.first, 0));
    next.resumes = pause != d_pauses.end() && pause->first == next.first;
    const int waited = next.resumes ? pause->second : next.to_gap ? 0 : gap;
    // No NPRACH lasts 40 ms. The gap comes early if the burst had to wait before it began.
    next.to_gap = waited == gap ? period - gap : next.to_gap - waited;
    while (next.to_gap <= 0) {
        next.to_gap += period;
    }
    sync& own = next.predicted;
    own.start += (count + waited) * own.shape.slot_size();
    own.frame_slot += waited;
    if (next.resumes) {
        own.signature.resize(0);
        if (own.shape.tones() == 1 && d_first.shape.pilots->phases > 1) {
            own.shape.pilots = hopped(d_first, d_pauses);
        }
    }
    return next;
}

track track::resumed(int slots, int length) const
{
    track other = *this;
    other.d_pauses.emplace_back(slots, length);
    // The block that the pause cuts is followed again, and the one before if it takes that in.
    int index = index_of(slots - 1);
    index -= index && other.slots_in(d_plans[index - 1]) != slots_in(d_plans[index - 1]);
    other.d_plans.erase(other.d_plans.begin() + index + 1, other.d_plans.end());
    other.d_llrs.resize(d_plans[index].first + 1);
    other.d_refined.erase(other.d_refined.lower_bound({ index, 0 }), other.d_refined.end());
    other.d_soft.erase(other.d_soft.lower_bound({ index, 0 }), other.d_soft.end());
    other.d_likeliest = other.slots();
    other.d_ended = false;
    other.d_abruptness = 1;
    return other;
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
        const plan& next = d_plans.back();
        const auto end =
            int64_t(next.predicted.start) + (slots_in(next) + 1) * d_first.shape.slot_size();
        if (!carrier.holds(end)) {
            return end;
        }
        follow_block(carrier);
    }
    return {};
}

//! Corrects a weak burst's prediction by only part of its error, so that noise moves it little.
void track::refine(const residual& carrier, coherent_block& block, int index) const
{
    const sync before = block.estimate;
    // A short first part leaves the frequency and the timing to the next.
    const bool opening =
        index == 0 || (index == 1 && d_plans[1].resumes && d_plans[1].first < block.slots() &&
                       !is_strong(before, block.slots()));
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

//! Fewer slots than the prediction rests on would only add noise to it.
bool track::is_worth_refining(int index, int slots) const
{
    if (index == 0) {
        return d_pauses.empty() || d_pauses[0].first >= d_first.slots;
    }
    return 2 * slots > d_block_slots ||
           (d_plans[index].resumes && slots >= 4 && is_strong(d_first, slots));
}

void track::follow_block(const residual& carrier)
{
    const plan own = d_plans.back();
    const int first = own.first, count = slots_in(own), index = int(d_plans.size()) - 1;
    coherent_block block(carrier, own.predicted, first, count);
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
    // A part's end may not be the burst's.
    const bool paused = !d_pauses.empty() && slots() <= d_pauses.back().first;
    const int used = weak || paused ? count : present;
    if ((index || paused || 2 * used > d_block_slots) && is_worth_refining(index, used)) {
        block.shorten(used);
        refine(carrier, block, index);
        d_refined.emplace(std::pair(index, block.slots()), block.estimate);
    }
    if (paused) {
        d_likeliest = slots();
        d_ended = false;
    }
    d_plans.push_back(plan_after(own, block.estimate));
}

coherent_block track::refined(const residual& carrier, int index, int slots)
{
    const auto known = d_refined.find({ index, slots });
    const bool fresh = known == d_refined.end();
    coherent_block block(
        carrier, fresh ? d_plans[index].predicted : known->second, d_plans[index].first, slots);
    if (fresh && is_worth_refining(index, slots)) {
        refine(carrier, block, index);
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

ls_estimates track::pilot_estimates(const residual& carrier, int slots, bool whitened)
{
    ls_estimates all(slots, d_first.shape.tones());
    for_each_block(slots, [&](int index, int count) {
        const coherent_block block = refined(carrier, index, count);
        const ls_estimates own = whitened ? block.pilot_estimates() : block.unscaled_estimates();
        std::copy(own.values.begin(), own.values.end(), all[d_plans[index].first]);
    });
    return all;
}

int track::first_jump(const residual& carrier, int slots)
{
    const int unit = d_first.shape.unit_slots(), seen = std::min(slots, d_block_slots);
    if (d_first.shape.tones() == 1 || seen <= unit) {
        return slots;
    }
    const int jump = lte::first_jump(pilot_estimates(carrier, seen, false), unit);
    return jump < seen ? jump : slots;
}

sounding track::sound(const residual& carrier, int slots, int from, int count)
{
    const int index = index_of(slots - 1), last = slots - d_plans[index].first;
    sync at = index || last >= d_first.slots ? refined(carrier, index, last).estimate : d_first;
    at.start += (last + from) * at.shape.slot_size();
    at.frame_slot += slots + from;
    const coherent_block block(carrier, at, 0, count);
    const grid seen = block.tones();
    const int tones = at.shape.tones(), size = tones * symbols_per_slot;
    sounding heard{ block.pilot_estimates(seen), std::vector<float>(count) };
    const auto rotation = sample(phasor(0.25 / at.bits_per_symbol));
    for (int slot = 0; slot < count; ++slot) {
        heard.powers[slot] = Eigen::ArrayXcf::Map(&seen[slot * size], size).abs2().mean();
        if (tones == 1) {
            *heard.pilots[slot] *=
                *block.pilots(slot) * ((slot + at.shape.pilot_symbol()) % 2 ? rotation : 1);
        }
    }
    return heard;
}

replica track::remodulate(const residual& carrier, const uint8_t* bits, int slots)
{
    replica whole{ {}, d_first, {}, {} };
    whole.mean.cfo = whole.mean.signal = whole.mean.noise = 0;
    std::vector<std::pair<double, double>> parts;
    for_each_block(slots, [&](int index, int count) {
        coherent_block block = refined(carrier, index, count);
        grid sent = sent_grid(block, bits + d_plans[index].first * bits_per_slot());
        std::vector<int> silent;
        whole.blocks.push_back(block.remodulate(sent, &silent));
        if (!silent.empty()) {
            const int tones = d_first.shape.tones();
            for (const int symbol : silent) {
                std::fill_n(&sent[symbol * tones], tones, sample());
            }
            block = refined(carrier, index, count);
            whole.blocks.back() = block.remodulate(sent);
        }

        const float share = float(count) / slots;
        whole.mean.start = index ? whole.mean.start : block.estimate.start;
        whole.mean.cfo += share * block.estimate.cfo;
        whole.mean.signal += share * block.estimate.signal;
        whole.mean.noise += share * block.estimate.noise;
        const double start = block.estimate.start, size = d_first.shape.slot_size();
        if (parts.empty() || start > parts.back().second + size / 2) {
            parts.emplace_back(start, start);
        }
        parts.back().second = start + count * size;
    });
    whole.where = whole.mean.where(slots);
    whole.where.end = parts.back().second;
    for (const auto& [start, end] : parts) {
        footprint& part = whole.parts.emplace_back(whole.where);
        part.start = start, part.end = end;
    }
    return whole;
}

} // namespace gr::nbiot::lte
