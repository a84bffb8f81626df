// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/format2/pilots.h"

#include "dsp/lte/format2/synchroniser.h"

namespace gr::nbiot::lte::format2 {
namespace {

//! In rows. An NPRACH resource blocks at least 6 ms.
constexpr int shortest_pause = 12;
//! The slots that show the level before a pause.
constexpr int slots_before = 8;
//! How far the DMRS's level must stand above its own scatter for a drop to be no chance.
constexpr double deviations = 4.5;
//! The SNR of the DMRS that shows that a burst went on until a pause. Noise seldom gives 8.
constexpr double least_sent = 8;

sample overlay(int index, int symbol)
{
    constexpr float sine = 0.8660254f;
    constexpr sample thirds[] = { 1, { -0.5f, sine }, { -0.5f, -sine } };
    return thirds[index * symbol % dmrs_symbols];
}

//! The energy in a slot's DMRS that lies along these three values.
template <typename Values>
double energy_along(const reading& burst, int slot, Values value)
{
    double total = 0;
    for (int antenna = 0; antenna < burst.antennas; ++antenna) {
        sample sum;
        for (int symbol = 0; symbol < dmrs_symbols; ++symbol) {
            sum += burst.at(antenna, slot * symbols_per_slot + burst.first_dmrs() + symbol) *
                   std::conj(value(symbol));
        }
        total += power(sum) / dmrs_symbols;
    }
    return total;
}

} // namespace

pilots dmrs_table::match(reading symbols, double reach_hz) const
{
    pilots burst{ std::move(symbols), {}, 0 };
    const int count = burst.slots();
    std::vector<grid> grids;
    const auto add = [&](int sequence, auto overlay_in) {
        grid& sent = grids.emplace_back(burst.size());
        for (int slot = 0; slot < count; ++slot) {
            for (int symbol = 0; symbol < dmrs_symbols; ++symbol) {
                sent[slot * symbols_per_slot + burst.first_dmrs() + symbol] =
                    signs[sequence * most_slots + slot] * overlay(overlay_in(slot), symbol);
            }
        }
    };
    std::vector<std::pair<int, int>> origins;
    for (const auto& cell : overlays) {
        // A 15 kHz burst starts with a subframe.
        const int period = cell.second.size();
        for (int first = 0; first < period; first += burst.where.narrow ? 1 : 2) {
            origins.emplace_back(cell.first, first);
            add(cell.first % dmrs_sequences,
                [&](int slot) { return cell.second[(first + burst.times[slot]) % period]; });
        }
    }
    std::vector<double> choices(origins.size(), std::log(origins.size()));

    std::vector<int> shown;
    for (int slot = 0; slot < count; ++slot) {
        std::array<double, dmrs_symbols> energies;
        for (int index = 0; index < dmrs_symbols; ++index) {
            energies[index] = energy_along(burst, slot, [&](int at) { return overlay(index, at); });
        }
        shown.push_back(std::max_element(energies.begin(), energies.end()) - energies.begin());
    }
    // The first 2ⁿ slots tell only 2ⁿ sequences apart.
    const int any_cell = std::min(1 << int(std::ceil(std::log2(count))), dmrs_sequences);
    for (int sequence = 0; sequence < any_cell; ++sequence) {
        add(sequence, [&](int slot) { return shown[slot]; });
    }
    choices.resize(grids.size(), count * std::log(3) + std::log(any_cell));

    burst.choices = choices[burst.match(grids, choices, reach_hz)];
    for (std::size_t index = 0; index < origins.size(); ++index) {
        float agreement = 0;
        for (int symbol = 0; symbol < burst.size(); ++symbol) {
            agreement += (grids[index][symbol] * std::conj(burst.sent[symbol])).real();
        }
        if (std::abs(agreement) > dmrs_symbols * count - 1) {
            burst.origins.push_back(origins[index]);
        }
    }
    return burst;
}

std::optional<int> first_pause(const pilots& burst, int after)
{
    // Over all antennas, before each slot: the DMRS's energy, and the part along what was sent.
    const int count = burst.slots();
    std::vector<double> all{ 0 }, along{ 0 };
    for (int slot = 0; slot < count; ++slot) {
        const int first = slot * symbols_per_slot + burst.first_dmrs();
        along.push_back(along.back() +
                        energy_along(burst, slot, [&](int at) { return burst.sent[first + at]; }));
        all.push_back(all.back());
        for (int antenna = 0; antenna < burst.antennas; ++antenna) {
            for (int symbol = first; symbol < first + dmrs_symbols; ++symbol) {
                all.back() += power(burst.at(antenna, symbol));
            }
        }
    }
    const double noise = (all[after] - along[after]) / (2 * after);
    const auto signal = [&](int first, int end) {
        return along[end] - along[first] - noise * (end - first);
    };
    // Chance must not raise the level above the burst's mean.
    const auto level_before = [&](int slot) {
        const int first = std::max(slot - slots_before, 0);
        const double most = std::max(signal(0, after) / after, 0.0);
        return std::clamp(signal(first, slot) / (slot - first), 0.0, most);
    };
    // A burst is postponed by whole subframes.
    const int unit = burst.where.narrow ? 1 : 2;
    const int shortest = shortest_pause * wide_slot_size / burst.slot_size();
    for (int drop = after; drop + unit <= count; drop += unit) {
        const int length = std::min(shortest, count - drop);
        const double before = level_before(drop);
        const double variance = (noise + 2 * before) * noise / burst.antennas / length;
        if (signal(drop, drop + length) / length >= before / 4 ||
            before * before <= deviations * deviations * variance) {
            continue;
        }
        int found = drop;
        for (int slot = drop; slot <= drop + shortest && slot < count; slot += unit) {
            found = signal(found, slot) > before / 2 * (slot - found) ? slot : found;
        }
        // Another signal that follows the burst puts a third of its power along the DMRS.
        const bool own = along[found] - along[after] > (all[found] - all[after]) / 2;
        const bool unbroken = signal(after, after + unit) > unit * level_before(after) / 4;
        const bool sent = signal(after, found) > least_sent * noise;
        return own && unbroken && sent ? std::optional(found) : std::nullopt;
    }
    return {};
}

} // namespace gr::nbiot::lte::format2
