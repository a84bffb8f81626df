// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/demod/parts.h"

#include "dsp/lte/thresholds.h"

#include <algorithm>
#include <numeric>

namespace gr::nbiot::lte {
namespace {

constexpr std::size_t most_edges = 8;
//! In slots. Any tone fits a few pilots, so a shorter rest must end in silence.
constexpr int shortest_rest = 8;

//! From the summed LLR of a part that ends in slot `first`, and in each unit after it.
likely_slots likely_ends(const std::vector<float>& sums, int first, int unit)
{
    const float best = *std::max_element(sums.begin(), sums.end());
    likely_slots ends;
    for (std::size_t at = 0; at < sums.size(); ++at) {
        if (best - sums[at] < thresholds::end_span) {
            ends.emplace_back(best - sums[at], first + unit * int(at));
        }
    }
    std::sort(ends.begin(), ends.end());
    ends.resize(std::min(ends.size(), most_edges));
    return ends;
}

//! The signal and noise that are tested for. A strong burst may come back 9 dB down.
struct levels {
    float signal, noise;

    levels(const sync& burst, std::vector<float> powers)
    {
        // The noise of a few pilots may be measured far too low, which the quiet slots here show.
        const int tones = burst.shape.tones();
        const auto quartile = powers.begin() + powers.size() / 4;
        std::nth_element(powers.begin(), quartile, powers.end());
        const float quiet = *quartile / (1 - 0.7f / std::sqrt(float(symbols_per_slot * tones)));
        noise = std::min({ std::max(quiet, burst.noise),
                           burst.noise * (burst.slots * tones > 48 ? 1.5f : 4),
                           std::max(1.5f * burst.noise, burst.signal / 2) });
        signal = std::min(burst.signal, std::max(burst.signal / 8, noise));
        noise = std::max(noise, signal / 6);
    }

    //! Of Gaussian symbols. No slot counts for much.
    std::vector<float> power_llrs(std::vector<float> powers, int tones) const
    {
        const float snr = signal / noise, weight = snr / (1 + snr) / noise, cost = std::log1p(snr);
        for (float& each : powers) {
            each = std::clamp(symbols_per_slot * tones * (each * weight - cost), -6.0f, 3.0f);
        }
        return powers;
    }
};

//! Of a burst of several tones being in each slot. The phase comes from the slots around.
std::vector<float> slot_llrs(const sounding& heard, const sync& burst)
{
    // The timing may have drifted by 0.7 of a pre-DFT symbol, if that doubles the pilots' power.
    constexpr float delays[] = { 0, -0.7f, 0.7f }, weights[] = { 1, 0.49f, 0.49f };
    const int count = heard.pilots.slots, tones = heard.pilots.tones;
    std::vector<std::array<std::complex<double>, 3>> before(count + 1);
    for (int delay = 0; delay < 3; ++delay) {
        std::array<sample, max_tones> turns;
        for (int tone = 0; tone < tones; ++tone) {
            turns[tone] = sample(phasor(delays[delay] * tone / tones)) / float(tones);
        }
        for (int slot = 0; slot < count; ++slot) {
            const sample mean =
                std::inner_product(&turns[0], &turns[0] + tones, heard.pilots[slot], sample());
            before[slot + 1][delay] = before[slot][delay] + std::complex<double>(mean);
        }
    }
    const levels tested(burst, heard.powers);
    const float snr = tested.signal / tested.noise;
    const int half = int(std::clamp(6 / (tones * snr), 2.0f, 64.0f));
    std::vector<float> llrs = tested.power_llrs(heard.powers, tones);
    for (int slot = 0; slot < count; ++slot) {
        sample own, others;
        float best = -1;
        for (int delay = 0; delay < 3; ++delay) {
            const sample around(before[std::min(slot + half + 1, count)][delay] -
                                before[std::max(slot - half, 0)][delay]);
            if (weights[delay] * power(around) > best) {
                best = weights[delay] * power(around);
                own = sample(before[slot + 1][delay] - before[slot][delay]);
                others = around - own;
            }
        }
        const float in_phase = (own * std::conj(others)).real() / (std::sqrt(power(others)) + tiny);
        const float by_pilots = tones * (2 * std::sqrt(snr / tested.noise) * in_phase - snr);
        // A preamble or another allocation puts most of its power outside the DMRS.
        const bool foreign = Eigen::ArrayXcf::Map(heard.pilots[slot], tones).abs2().mean() >
                             2 * power(own) + 4 * tested.noise;
        // Any signal has power, so that counts for no more than the pilots could.
        llrs[slot] =
            foreign ? -6 : std::clamp(by_pilots, -6.0f, 3.0f) + std::min(llrs[slot], tones * snr);
    }
    return llrs;
}

} // namespace

likely_slots stops(const track& burst, int after)
{
    const int unit = burst.first().shape.postponed_slots();
    std::vector<float> sums;
    bool fallen = false;
    float top = -INFINITY;
    for (int slot = after + unit; slot <= burst.slots(); slot += unit) {
        top = std::max(top, burst.llr(slot));
        if ((fallen = top - burst.llr(slot) > thresholds::part_llr)) {
            break;
        }
        sums.push_back(burst.llr(slot));
    }
    const bool stopped = !sums.empty() && (fallen || burst.ended());
    return stopped ? likely_ends(sums, after + unit, unit) : likely_slots();
}

std::optional<int> first_silence(const track& burst)
{
    for (int slot = 0; slot + 2 <= burst.slots(); ++slot) {
        if (burst.llr(slot) - burst.llr(slot + 2) > 3 * thresholds::end_span) {
            return slot;
        }
    }
    return {};
}

std::vector<std::pair<float, likely_slots>>
parts_in(const sounding& heard, const sync& burst, int first, float least)
{
    const int unit = burst.shape.postponed_slots();
    const std::vector<float> llrs = slot_llrs(heard, burst);
    std::vector<float> sums{ 0 };
    for (std::size_t slot = 0; slot + unit <= llrs.size(); slot += unit) {
        sums.push_back(std::accumulate(&llrs[slot], &llrs[slot] + unit, sums.back()));
    }
    std::vector<std::pair<float, likely_slots>> parts;
    for (std::size_t begin = 0;;) {
        std::size_t inside = begin;
        float low = sums[begin];
        for (; inside < sums.size() && !(sums[inside] - low > least); ++inside) {
            low = std::min(low, sums[inside]);
        }
        if (inside == sums.size()) {
            return parts;
        }
        std::size_t top = inside;
        for (std::size_t at = inside; at < sums.size() && !(sums[top] - sums[at] > least); ++at) {
            top = sums[at] > sums[top] ? at : top;
        }
        std::vector<float> before(inside - begin);
        std::transform(&sums[begin], &sums[inside], before.begin(), std::negate<>());
        parts.emplace_back(sums[top] - low, likely_ends(before, first + int(begin) * unit, unit));
        begin = top;
    }
}

bool may_resume(const sounding& heard, const sync& burst)
{
    const int unit = burst.shape.postponed_slots();
    const std::vector<float> by_power = levels(burst, heard.powers).power_llrs(heard.powers, 1);
    bool shows = burst.signal <= 4 * burst.noise;
    for (int slot = 0; slot + unit <= heard.pilots.slots; slot += unit) {
        shows |= std::accumulate(&by_power[slot], &by_power[slot] + unit, 0.0f) >= 3;
    }
    return shows;
}

std::vector<float> resumption_llrs(const sounding& heard,
                                   const sync& burst,
                                   const sample* conjugates,
                                   int window,
                                   bool for_each_unit)
{
    const int unit = burst.shape.postponed_slots(), slots = heard.pilots.slots;
    const std::vector<float> by_power = levels(burst, heard.powers).power_llrs(heard.powers, 1);
    const float least_amplitude = std::sqrt(burst.signal / 8);
    const float least_noise = std::max(burst.noise, burst.signal / 20);
    std::vector<float> llrs;
    for (int first = 0; first + window <= slots; first += unit) {
        sample sum;
        float energy = 0, power_llr = 0, best = 0;
        for (int count = 1; count <= window; ++count) {
            const int slot = first + count - 1;
            sum += *heard.pilots[slot] * conjugates[count - 1];
            energy += power(*heard.pilots[slot]);
            power_llr += by_power[slot];
            if (count % unit ||
                (count < shortest_rest && (count == window || by_power[slot + 1] > 0))) {
                continue;
            }
            // Against noise of unknown power, which a preamble may raise.
            const float level = std::sqrt(power(sum)) / count, whole = energy / count;
            const float amplitude = std::max(level, least_amplitude);
            const float left = whole - (2 * level - amplitude) * amplitude;
            if (left < whole) {
                const float without = std::max(whole, least_noise),
                            with = std::max(left, least_noise);
                const float llr =
                    count * (std::log(without / with) + whole / without - left / with);
                best = std::max(best, llr + std::min(power_llr, llr));
            }
        }
        llrs.push_back(best);
        conjugates += for_each_unit * window;
    }
    return llrs;
}

} // namespace gr::nbiot::lte
