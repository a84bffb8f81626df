// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/cancel/occupancy.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {
namespace {

using namespace threshold;
using flags = Eigen::Array<bool, Eigen::Dynamic, 1>;

//! So many empty PRBs are all watched.
constexpr int few_prbs = 8;

//! The means of each `rows` adjacent rows.
template <int Rows>
Eigen::ArrayXXf merged(const Eigen::ArrayXXf& powers)
{
    const auto groups =
        Eigen::Array<float, Rows, Eigen::Dynamic>::Map(powers.data(), Rows, powers.size() / Rows);
    return groups.colwise().mean().reshaped(powers.rows() / Rows, powers.cols());
}

//! Calls visit(mean powers, cells in each mean) for spans of 2 ms, 8 ms and the whole block.
template <typename Visitor>
void for_each_span(const Eigen::ArrayXXf& powers, Visitor visit)
{
    const int slots = powers.cols();
    for (int length : { 4, 16, slots }) {
        length = std::min(length, slots);
        for (int first = 0; first + length <= slots; first += length) {
            Eigen::ArrayXf sum = powers.col(first);
            for (int slot = first + 1; slot < first + length; ++slot) {
                sum += powers.col(slot);
            }
            visit(Eigen::ArrayXf(sum / length), length * symbols_per_slot);
        }
    }
}

//! The largest step between adjacent quarters of a PRB. Fading makes few that are sharp.
template <typename Quarters>
float largest_step(const Quarters& own)
{
    const Eigen::Array3f ratios = (own.template head<3>() + tiny) / (own.template tail<3>() + tiny);
    return std::max(ratios.maxCoeff(), 1 / ratios.minCoeff());
}

//! The PRBs in which a few tones stand above both neighbours for longer than a subframe.
flags lasting_tones(const Eigen::ArrayXXf& quarters)
{
    const int count = quarters.rows() / 4;
    flags lasting = flags::Constant(count, false);
    for (int prb = 0; prb < count && count > 1; ++prb) {
        const int below = 4 * prb + (prb ? -1 : 4), above = 4 * prb + (prb + 1 < count ? 4 : -1);
        for (int slot = 0, run = 0; slot < quarters.cols() && !lasting[prb]; ++slot) {
            const auto own = quarters.col(slot).segment<4>(4 * prb);
            const float beyond = std::max(quarters(below, slot), quarters(above, slot));
            const bool few = own.maxCoeff() > sharp_step * beyond && largest_step(own) > sharp_step;
            lasting[prb] = (run = few ? run + 1 : 0) == lasting_slots;
        }
    }
    return lasting;
}

//! Raises the rank of each PRB that is a hole in LTE, or in which something stands out, and marks
//! the holes that have tones in them.
void rank_signals(const Eigen::ArrayXf& bins,
                  int cells,
                  const flags& empty,
                  const flags& quiet,
                  const flags& visited,
                  bool aligned,
                  Eigen::ArrayXf& ranks,
                  flags& in_hole)
{
    const Eigen::ArrayXf quarters = merged<3>(bins), levels = merged<4>(quarters);
    const int count = levels.size();
    const float noise = quantile(empty.select(levels, INFINITY), 0.5 * empty.count() / count);
    const float tone_margin = clear_of_noise(cells), prb_margin = clear_of_noise(cells * prb_size);
    for (int prb = 0; prb < count && count > 1; ++prb) {
        // The outermost PRBs have one neighbour, which stands for both.
        const bool first = prb == 0, last = prb == count - 1;
        const Eigen::Array4f own = quarters.segment<4>(4 * prb);
        const Eigen::Array2f edges(own[first ? 3 : 0], own[last ? 0 : 3]);
        const Eigen::Array2f beyond(quarters[4 * prb + (first ? 4 : -1)],
                                    quarters[4 * prb + (last ? -1 : 4)]);
        const Eigen::Array2f neighbours(levels[prb + (first ? 1 : -1)],
                                        levels[prb + (last ? -1 : 1)]);
        const float around = std::max(neighbours.max(beyond).minCoeff(), noise);
        const float peak = bins.segment<prb_size>(prb * prb_size).maxCoeff();
        const float excess = levels[prb] - noise;
        // A plateau or a slope is faded LTE, a phone's emissions, or the recording's own filter.
        const auto runs_on = [&](int side) {
            return beyond[side] > same_level * noise && alike(edges[side], beyond[side]);
        };
        bool stands = empty[prb] && quiet.segment(prb - !first, 1 + !first + !last).any() &&
                      !runs_on(0) && !runs_on(1) && excess > 2 * (around - noise) &&
                      (peak > tone_margin * around || levels[prb] > prb_margin * around);
        for (int other = 0; stands && !aligned && other < count; ++other) {
            const float sidelobes = 0.5f * std::pow(1 + std::abs(prb - other), -1.5f);
            stands = other == prb || excess > sidelobes * (levels[other] - noise);
        }
        const bool few_tones = empty[prb] && largest_step(own) > sharp_step &&
                               (stands || own.maxCoeff() > sharp_step * beyond.maxCoeff());
        // An outermost PRB that LTE visits is PUCCH's.
        const bool hole = empty[prb] && !((first || last) && visited[prb]) &&
                          !empty[prb + (first ? 1 : -1)] && !empty[prb + (last ? -1 : 1)] &&
                          (sharp_step * edges < beyond).all();
        ranks[prb] = std::max<float>(ranks[prb], hole ? 4 : few_tones ? 3 : stands ? 2 : 0);
        in_hole[prb] |= hole && largest_step(own) > sharp_step;
    }
}

} // namespace

occupancy::occupancy(const band& band)
    : d_band(band), d_used(Eigen::ArrayXf::Zero(band.end_prb - band.first_prb)), d_visits(d_used)
{
    // The channel raster puts a guard-band carrier 45 kHz from LTE of 5 or 15 MHz, and else next to
    // it.
    d_gaps.fill(band.lte_prbs == 25 || band.lte_prbs == 75 ? 3 : 0);
}

std::vector<sighting> occupancy::operator()(const lte_grid& grid, bool aligned)
{
    const Eigen::ArrayXXf all = grid.powers(std::min<int>(symbols_per_slot, grid.times.size()));
    const int count = d_used.size();
    const Eigen::ArrayXXf powers =
        all.middleRows(d_band.first_prb * prb_size - grid.first, count * prb_size);
    const Eigen::ArrayXXf quarters = merged<3>(powers), levels = merged<4>(quarters);
    const Eigen::ArrayXf means = levels.rowwise().mean();
    Eigen::ArrayXf lows(count);
    float noise = INFINITY;
    for (int prb = 0; prb < count; ++prb) {
        lows[prb] = quantile(levels.row(prb), 0.05);
        // A radio's filter falls off over the outer fifth of its band.
        const double centre_hz = d_band.centre_hz((d_band.first_prb + prb) * prb_size);
        noise = std::abs(centre_hz) < 0.4 * d_band.sample_rate ? std::min(noise, lows[prb]) : noise;
    }
    const flags empty = aligned ? empty_prbs(quarters, noise) : flags::Constant(count, true);
    // Unlike faded LTE, an empty PRB falls to the noise at times, or lies far below a neighbour.
    const flags quiet = lows <= 2 * noise || flags::Constant(count, empty.all());
    Eigen::ArrayXf ranks = Eigen::ArrayXf::Constant(count, count == 1);
    for (int prb = 0; prb < count && !empty.all(); ++prb) {
        const float beside =
            std::max(means[std::max(prb - 1, 0)], means[std::min(prb + 1, count - 1)]);
        const bool clear = quiet[prb] || means[prb] < emissions * beside;
        const int first = std::max(prb - 2, 0), end = std::min(prb + 3, count);
        if (empty[prb] && clear &&
            (empty.count() <= few_prbs || !empty.segment(first, end - first).all())) {
            ranks[prb] = 1 - d_used[prb] / (d_busy + 1);
        }
    }
    d_empty = empty;
    d_visited = d_visits > visited_share * d_long_busy;
    flags in_hole = flags::Constant(count, false);
    for_each_span(powers, [&](const Eigen::ArrayXf& bins, int cells) {
        rank_signals(bins, cells, empty, quiet, d_visited, aligned, ranks, in_hole);
    });
    d_saw_carrier = in_hole.any();
    d_visited = d_visited && ranks < 4;
    const flags sure = in_hole || lasting_tones(quarters);
    ranks = sure.select(ranks.max(3), ranks);

    std::vector<sighting> found;
    for (int prb = 0; prb < count; ++prb) {
        if (ranks[prb] > 0) {
            found.push_back({ (d_band.first_prb + prb) * prb_size, ranks[prb], sure[prb] });
        }
    }
    const int below = std::max(-grid.first, 0);
    const int above = std::max<int>(grid.first + all.rows() - d_band.subcarriers, 0);
    if (const auto gap = guard_carrier(all.topRows(below).colwise().reverse(), d_gaps[0])) {
        found.push_back({ -*gap - prb_size, 3 });
    }
    if (const auto gap = guard_carrier(all.bottomRows(above), d_gaps[1])) {
        found.push_back({ d_band.subcarriers + *gap, 3 });
    }
    return found;
}

flags occupancy::empty_prbs(const Eigen::ArrayXXf& quarters, float noise)
{
    const Eigen::ArrayXXf levels = merged<4>(quarters);
    const int count = levels.rows(), slots = levels.cols();
    constexpr float memory = 0.8f, long_memory = 0.98f;
    d_visits *= long_memory;
    d_long_busy *= long_memory;
    d_used *= memory;
    d_busy *= memory;
    flags before = flags::Constant(count, false), now(count);
    for (int slot = 0; slot < slots; ++slot) {
        const float least = std::max(same_level * noise, emissions * levels.col(slot).maxCoeff());
        for (int prb = 0; prb < count; ++prb) {
            const float level = levels(prb, slot);
            const auto runs_on = [&](int edge) {
                return edge > 0 && edge < 4 * count &&
                       alike(quarters(edge - 1, slot), quarters(edge, slot));
            };
            // PUCCH takes one PRB, and hops between the band's edges in each slot.
            const int own = d_band.first_prb + prb, mirror = *d_band.lte_prbs - 1 - own;
            const int hop =
                std::min(own, mirror) <= *d_band.lte_prbs / 16 ? prb + mirror - own : -1;
            const auto hops = [&](int when) {
                return hop >= 0 && hop < count && when >= 0 && when < slots &&
                       alike(level, levels(hop, when));
            };
            const bool hopped = hops(slot - 1) || hops(slot + 1);
            now[prb] = level > least &&
                       largest_step(quarters.col(slot).segment<4>(4 * prb)) < sharp_step &&
                       (runs_on(4 * prb) || runs_on(4 * prb + 4) || hopped);
            d_visits[prb] += now[prb] && (before[prb] || hopped);
        }
        // Two slots in a row, since SRS may cross a reserved PRB in one.
        d_used += (now && before).cast<float>();
        d_busy += (now && before).any();
        d_long_busy += (now && before).any();
        before = now;
    }
    // Seldom used; or, as bursts at LTE's own level look like it, free far more often than most.
    const float usual = quantile(d_used, 0.5);
    return d_used <= std::max(0.1f * d_busy, 0.4f * usual) ||
           d_busy - d_used > 3 * (d_busy - usual) + 4;
}

//! The powers run outwards from LTE's edge. Leakage falls smoothly, and a carrier's tones
//! end in a step. The carrier keeps its place for as long as the tones fit it.
std::optional<int> occupancy::guard_carrier(const Eigen::ArrayXXf& outwards, int& gap) const
{
    const int rows = outwards.rows();
    int inner = rows, outer = -1;
    for_each_span(outwards, [&](const Eigen::ArrayXf& bins, int) {
        float best = sharp_step;
        int last = -1;
        for (int bin = 0; bin + 2 < rows; ++bin) {
            // The first sidelobe of a lone tone in LTE's last PRB falls by 5.5 too.
            const float step = bins[bin] / (bins.segment<2>(bin + 1).mean() + tiny) / (bin ? 1 : 3);
            if (step > best) {
                best = step;
                last = bin;
            }
        }
        // Inwards too the tones end, in a sidelobe that is 6 dB lower or more.
        int first = last;
        while (first > std::max(last + 1 - prb_size, 0) && alike(bins[first - 1], 2 * bins[last])) {
            --first;
        }
        if (last >= 0 && std::max(outer, last) - std::min(inner, first) < prb_size) {
            inner = std::min(inner, first);
            outer = std::max(outer, last);
        }
    });
    if (outer < 0 || rows < prb_size) {
        return {};
    }
    // Allocations of several tones start at multiples of three.
    if (gap > inner || gap + prb_size <= outer) {
        const int least = std::max(outer + 1 - prb_size, 0);
        gap = std::min((least + 2) / 3 * 3, inner);
    }
    return gap = std::min(gap, rows - prb_size);
}

} // namespace gr::nbiot::lte::frontend
