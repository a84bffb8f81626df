// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/format2/evidence.h"

#include "dsp/lte/log_add.h"

namespace gr::nbiot::lte::format2 {
namespace {

//! An LLR against format 1, which lasts 16 slots or more, for a tone that begins and ends sooner.
//! It could only be the piece that a pause or the recording's end has left.
constexpr double ends_llr = 22;
//! By which noise takes a mean from its place once in 4,000 times.
constexpr double deviations = 3.5;

//! The log-likelihood, by expectation maximisation, on the scale of −N·ln(noise).
double as_format_1(const reading& burst, const combination& all, double count, double level)
{
    std::vector<double> along(burst.size()), amplitudes;
    for (const block_fit& block : all.blocks) {
        std::complex<double> squares;
        for (int symbol = block.first; symbol < block.end; ++symbol) {
            squares += power(burst.sent[symbol]) * all.values[symbol] * all.values[symbol];
        }
        const sample turn(std::polar(1.0, -std::arg(squares) / 2));
        for (int symbol = block.first; symbol < block.end; ++symbol) {
            along[symbol] = power(burst.sent[symbol]) * (all.values[symbol] * turn).real();
        }
        amplitudes.push_back(std::sqrt(std::abs(squares) / block.count));
    }
    double signal, noise;
    const auto measure = [&] {
        signal = 0;
        for (std::size_t index = 0; index < amplitudes.size(); ++index) {
            signal += amplitudes[index] * amplitudes[index] * all.blocks[index].count / count;
        }
        noise = std::max(level - signal, (1 - greatest_share) * level);
    };
    measure();
    for (int round = 0; round < 2; ++round, measure()) {
        for (std::size_t index = 0; index < amplitudes.size(); ++index) {
            const block_fit& block = all.blocks[index];
            double sum = 0;
            for (int symbol = block.first; symbol < block.end; ++symbol) {
                sum += along[symbol] * std::tanh(2 * amplitudes[index] * along[symbol] / noise);
            }
            amplitudes[index] = sum / block.count;
        }
    }
    // Any one symbol of a slot may be the DMRS.
    double explained = 0, more_as_dmrs = 0;
    for (int column = 0; column < symbols_per_slot; ++column) {
        double as_data = 0, as_dmrs = 0;
        for (std::size_t index = 0; index < amplitudes.size(); ++index) {
            const block_fit& block = all.blocks[index];
            double sum = 0;
            for (int slot = block.first; slot < block.end; slot += symbols_per_slot) {
                const double soft = 2 * amplitudes[index] * along[slot + column] / noise;
                as_data += log_add(soft, -soft) - std::log(2.0);
                sum += soft * burst.sent[slot + burst.first_dmrs()].real();
            }
            as_dmrs += std::abs(sum);
        }
        explained += as_data;
        more_as_dmrs = std::max(more_as_dmrs, as_dmrs - as_data);
    }
    return explained + more_as_dmrs - count * (std::log(noise) + (level + signal) / noise - 1);
}

} // namespace

double score(const reading& burst)
{
    const combination all = burst.combine();
    double count = 0, level = 0, signal = 0, as_noise = 0;
    for (const block_fit& block : all.blocks) {
        double own = tiny;
        for (int symbol = block.first; symbol < block.end; ++symbol) {
            own += power(burst.sent[symbol]) * power(all.values[symbol]);
        }
        count += block.count, level += own, signal += block.explained();
        as_noise -= block.count * std::log(own / block.count);
    }
    level /= count, signal /= count;
    const double misfit = std::max(level - signal, (1 - greatest_share) * level);
    // The Chernoff bound on what the further gains can fit of noise.
    const int further = burst.antennas * all.blocks.size() - 1;
    const double fitted =
        further * (1 + std::log(std::max(count * signal / misfit / std::max(further, 1), 1.0)));
    // The second term is 1 unless the misfit is at its floor. Format 1's likelihood has it too.
    const double of_a_symbol = std::log(misfit) + (level - signal) / misfit - 1;
    const double as_format_2 = -count * of_a_symbol + std::log(misfit / level) - fitted;

    // The DMRS of the first two slots recurs, so a start may have been taken too early.
    double missing = all.amplitudes[0];
    for (int symbol = 0; symbol < std::min(burst.size(), 2 * symbols_per_slot); ++symbol) {
        const float along = (all.values[symbol] * std::conj(burst.sent[symbol])).real();
        missing -= !burst.is_data(symbol) * along / (2 * dmrs_symbols);
    }
    if (missing > std::max(all.amplitudes[0] / 2.0, deviations * std::sqrt(misfit / 12))) {
        return -INFINITY;
    }
    const double rival = as_format_1(burst, all, count, level) - fitted;
    return as_format_2 - std::max(as_noise, rival - ends_llr * is_short(burst));
}

bool ends(const reading& burst, const residual& carrier)
{
    // Over two slots, on the tone so many from its own.
    const auto level = [&](double start, int apart) {
        tone other = burst.where;
        other.start = start;
        other.frequency += apart * hz(other.narrow ? 3750 : 15000);
        const reading seen(carrier, other, { 0, 1 }, 2, {});
        return energy(seen.symbols) / seen.size();
    };
    const double after = level(burst.end(), 0);
    if (after < (energy(burst.symbols) - burst.explained() / 2) / burst.size()) {
        return true;
    }
    const auto rises = [&](int apart) {
        return level(burst.end(), apart) - level(burst.end() - 2 * burst.slot_size(), apart) >
               after / 2;
    };
    const bool below = rises(-1), above = rises(1);
    return (below && (above || rises(-2))) || (above && rises(2));
}

} // namespace gr::nbiot::lte::format2
