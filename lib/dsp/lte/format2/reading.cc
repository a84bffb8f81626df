// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/format2/reading.h"

#include "dsp/lte/log_add.h"

namespace gr::nbiot::lte::format2 {
namespace {

//! In cycles a coherent block, between the frequencies that are tried.
constexpr double frequency_step = 0.25;
//! In nats. It bounds what one part of a burst is expected to share with another.
constexpr double greatest_llr = 690;

//! The index of the largest, between samples by a parabola.
double peak_of(const std::vector<double>& values)
{
    const std::size_t index = std::max_element(values.begin(), values.end()) - values.begin();
    if (index == 0 || index + 1 == values.size()) {
        return index;
    }
    const double before = values[index - 1], after = values[index + 1];
    return index + 0.5 * (after - before) / (2 * values[index] - before - after);
}

//! The energy that a grid's gains explain at each frequency. `turns` is (frequencies, slots).
std::vector<double> explained_at(const reading& own,
                                 const std::vector<block_fit>& blocks,
                                 const grid& sent,
                                 const std::vector<sample>& turns)
{
    std::vector<double> energies(turns.size() / own.slots());
    std::vector<sample> by_slot(own.slots());
    for (int antenna = 0; antenna < own.antennas; ++antenna) {
        std::fill(by_slot.begin(), by_slot.end(), 0);
        for (int symbol = 0; symbol < own.size(); ++symbol) {
            by_slot[symbol / symbols_per_slot] += own.at(antenna, symbol) * std::conj(sent[symbol]);
        }
        for (std::size_t index = 0; index < energies.size(); ++index) {
            for (const block_fit& block : blocks) {
                sample sum;
                for (int slot = block.first / symbols_per_slot; slot < block.end / symbols_per_slot;
                     ++slot) {
                    sum += by_slot[slot] * turns[index * own.slots() + slot];
                }
                energies[index] += power(sum) / block.count;
            }
        }
    }
    return energies;
}

} // namespace

reading::reading(const residual& carrier, tone at, std::vector<int> when, int longest, grid known)
    : where(at),
      times(std::move(when)),
      coherent(longest),
      antennas(carrier.antennas()),
      sent(std::move(known))
{
    const int spanned = times.back() + 1;
    std::vector<sample> all(antennas * spanned * symbols_per_slot);
    read_symbols(carrier, where, spanned, all.data());
    symbols.reserve(antennas * size());
    for (int antenna = 0; antenna < antennas; ++antenna) {
        for (int symbol = 0; symbol < size(); ++symbol) {
            const int slot = antenna * spanned + times[symbol / symbols_per_slot];
            const sample value = all[slot * symbols_per_slot + symbol % symbols_per_slot];
            symbols.push_back(symbol % 2 ? value * sample(0, -1) : value);
        }
    }
}

std::vector<span> reading::unbroken(span within, int longest) const
{
    std::vector<span> runs;
    for (int slot = within.first; slot < within.end; ++slot) {
        if (runs.empty() || times[slot] > times[slot - 1] + 1 ||
            slot - runs.back().first == longest) {
            runs.push_back({ slot, slot });
        }
        ++runs.back().end;
    }
    return runs;
}

std::vector<block_fit> reading::fit(span within) const
{
    std::vector<block_fit> blocks;
    for (const auto [first, end] : unbroken(within, coherent)) {
        block_fit block{ int(first * symbols_per_slot),
                         int(end * symbols_per_slot),
                         antenna_vector::Zero(antennas),
                         tiny,
                         tiny };
        for (int symbol = block.first; symbol < block.end; ++symbol) {
            block.count += power(sent[symbol]);
            for (int antenna = 0; antenna < antennas; ++antenna) {
                const sample value = at(antenna, symbol) * std::conj(sent[symbol]);
                block.gains[antenna] += value;
                block.energy += power(value);
            }
        }
        block.gains *= float(1 / block.count);
        blocks.push_back(block);
    }
    return blocks;
}

double reading::explained() const
{
    double sum = 0;
    for (const block_fit& block : fit({ 0, slots() })) {
        sum += block.explained();
    }
    return sum;
}

combination reading::combine() const
{
    combination all{ fit({ 0, slots() }), std::vector<sample>(size()), {} };
    for (const block_fit& block : all.blocks) {
        const float amplitude = block.gains.norm();
        all.amplitudes.resize(block.end, amplitude);
        for (int antenna = 0; antenna < antennas; ++antenna) {
            const sample weight = std::conj(block.gains[antenna]) / (amplitude + tiny);
            for (int symbol = block.first; symbol < block.end; ++symbol) {
                all.values[symbol] += weight * at(antenna, symbol);
            }
        }
    }
    return all;
}

double reading::llr(span within) const
{
    const auto blocks = fit(within);
    double total = 0;
    for (const block_fit& block : blocks) {
        const double share = std::min(block.explained() / block.energy, greatest_share);
        total -= (antennas * block.count - (antennas + 1) / 2.0) * std::log1p(-share);
    }
    // A gamma variable of shape k exceeds x as often as a Poisson one of mean x falls below k.
    double term = 0, sum = 0;
    for (std::size_t events = 1; events < antennas * blocks.size(); ++events) {
        term += std::log(std::max<double>(total, tiny) / events);
        sum = log_add(sum, term);
    }
    return std::min(total - sum, greatest_llr);
}

int reading::match(const std::vector<grid>& grids,
                   const std::vector<double>& choices,
                   double reach_hz)
{
    const double step = frequency_step / std::min(coherent, slots());
    const int steps = std::max<int>(std::ceil(hz(reach_hz * slot_size()) / step), 2);
    std::vector<sample> turns;
    for (int index = -steps; index <= steps; ++index) {
        for (const int time : times) {
            turns.emplace_back(phasor(-step * index * time));
        }
    }
    sent = grids[0];
    const auto blocks = fit({ 0, slots() });
    double count = 0, energy = 0;
    for (const block_fit& block : blocks) {
        count += block.count, energy += block.energy;
    }
    int best = 0;
    double most = -INFINITY, error = 0;
    for (std::size_t index = 0; index < grids.size(); ++index) {
        const auto energies = explained_at(*this, blocks, grids[index], turns);
        const double share = *std::max_element(energies.begin(), energies.end()) / energy;
        const double own =
            -antennas * count * std::log1p(-std::min(share, greatest_share)) - choices[index];
        if (own > most) {
            most = own, best = index, error = step * (peak_of(energies) - steps);
        }
    }
    sent = grids[best];
    where.frequency += error / slot_size();
    for (int symbol = 0; symbol < size(); ++symbol) {
        const double within = double(symbol % symbols_per_slot) / symbols_per_slot;
        const sample turn(phasor(-error * (times[symbol / symbols_per_slot] + within)));
        for (int antenna = 0; antenna < antennas; ++antenna) {
            symbols[antenna * size() + symbol] *= turn;
        }
    }
    return best;
}

bool reading::demodulate(const residual& carrier, double timing_reach, double reach_hz)
{
    std::vector<grid> bits{ sent, sent };
    for (int symbol = 0; symbol < size(); ++symbol) {
        bits[1][symbol] *= is_data(symbol) ? -1 : 1;
    }
    // An eighth of a symbol.
    const double step = where.narrow ? 16 : 4;
    const int steps = std::max<int>(std::ceil(timing_reach / step), 1);
    const auto read_at = [&, due = where](double index) {
        where = due;
        where.start += step * index;
        *this = { carrier, where, times, coherent, {} };
        return match(bits, { 0, 0 }, reach_hz);
    };
    std::vector<double> fits;
    for (int index = -steps; index <= steps; ++index) {
        read_at(index);
        fits.push_back(explained());
    }
    return read_at(peak_of(fits) - steps);
}

void reading::drop_srs()
{
    const auto [blocks, values, amplitudes] = combine();
    double noise = 0;
    for (int symbol = 0; symbol < size(); ++symbol) {
        noise += power(values[symbol] - amplitudes[symbol] * sent[symbol]) / size();
    }
    for (int slot = 0; slot < slots(); ++slot) {
        const int symbol = slot * symbols_per_slot + (where.narrow ? 3 : 6);
        const float amplitude = amplitudes[symbol];
        if ((where.narrow || times[slot] % 2) && amplitude * amplitude > 3 * noise &&
            (values[symbol] * std::conj(sent[symbol])).real() < amplitude / 2) {
            sent[symbol] = 0;
        }
    }
}

void reading::retune_within_slots(const residual& carrier)
{
    constexpr double symbol_length = 132;
    const combination all = combine();
    std::array<sample, symbols_per_slot> columns{};
    for (int symbol = 0; symbol < size(); ++symbol) {
        columns[symbol % symbols_per_slot] += all.values[symbol] * std::conj(sent[symbol]);
    }
    double total = tiny, middle = 0, slope = 0, spread = tiny;
    for (int column = 0; column < symbols_per_slot; ++column) {
        total += std::abs(columns[column]), middle += column * std::abs(columns[column]);
    }
    for (int column = 0; column < symbols_per_slot; ++column) {
        const double time = (column - middle / total) * symbol_length;
        slope += std::abs(columns[column]) * time * std::arg(columns[column]);
        spread += std::abs(columns[column]) * time * time;
    }
    const double cycles = slope / spread / (2 * pi);
    where.frequency += cycles;
    where.silence_cycles += cycles * slot_size();
    *this = { carrier, where, times, coherent, sent };
}

} // namespace gr::nbiot::lte::format2
