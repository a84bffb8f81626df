// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/format2/pilots.h"

#include "dsp/lte/log_add.h"
#include "dsp/npusch/gold.h"

#include <numeric>

namespace gr::nbiot::lte::format2 {
namespace {

constexpr int bits = 16;
//! An LLR: a device and its bit must be 100 times as likely as all the others together, where an
//! unknown device is as likely as all the known ones.
const double sure_of_sender = std::log(100);

using by_bit = std::array<double, bits>;

//! A repetition's signs (TS 36.211, 10.1.3.1), or with `over`, those by which they differ from it.
by_bit scrambling(uint32_t seed, const by_bit* over = nullptr)
{
    std::array<uint8_t, bits> sequence;
    npusch::gold_sequence(seed, sequence.data(), bits);
    by_bit signs;
    for (int bit = 0; bit < bits; ++bit) {
        signs[bit] = (1 - 2 * sequence[bit]) * (over ? (*over)[bit] : 1);
    }
    return signs;
}

//! What RNTI 0 sends for NACK from this origin, in each data symbol.
std::vector<float> without_rnti(const pilots& burst, int cell_id, int first_slot)
{
    const int per_frame = burst.where.narrow ? 5 : 20;
    std::vector<float> signs;
    // An interrupted repetition goes on with the sequence that it began.
    for (int slot = 0; slot < burst.slots(); slot += slots_per_repetition) {
        const int time = first_slot + burst.times[slot];
        const by_bit own =
            scrambling((time / per_frame % 2 << 13) + (time % per_frame / 2 << 9) + cell_id);
        signs.insert(signs.end(), own.begin(), own.end());
    }
    return signs;
}

struct device {
    int origin, cell_id, rnti;
    by_bit pattern;
    double llr; //!< for NACK
};

//! The likeliest, if it is sure. `soft` has each origin's LLRs.
const device* surest(const std::vector<device>& devices, const std::vector<by_bit>& soft)
{
    const device* best = &devices[0];
    for (const device& each : devices) {
        best = std::abs(each.llr) > std::abs(best->llr) ? &each : best;
    }
    double rivals = -INFINITY;
    for (const by_bit& own : soft) {
        double stranger = std::log(2.0 * devices.size() / soft.size());
        for (const double llr : own) {
            stranger += log_add(llr, -llr) - std::log(2.0);
        }
        rivals = log_add(rivals, stranger);
    }
    for (const device& each : devices) {
        const double llr = best->llr < 0 ? -each.llr : each.llr;
        const bool agrees = each.rnti == best->rnti && each.cell_id == best->cell_id;
        rivals = log_add(rivals, agrees ? -llr : log_add(llr, -llr));
    }
    return std::abs(best->llr) - rivals < sure_of_sender ? nullptr : best;
}

} // namespace

sender identify(const pilots& burst, const std::map<int, std::vector<int>>& rntis)
{
    const combination all = burst.combine();
    std::vector<int> data;
    for (int symbol = 0; symbol < burst.size(); ++symbol) {
        if (burst.is_data(symbol)) {
            data.push_back(symbol);
        }
    }
    sender found{ burst, {}, {}, burst.choices + data.size() * std::log(2.0) };
    if (burst.origins.empty()) {
        for (const int symbol : data) {
            found.nack.sent[symbol] = std::copysign(1.0f, all.values[symbol].real());
        }
        return found;
    }

    std::vector<std::vector<float>> bases;
    std::vector<by_bit> soft;
    const auto take = [&](int origin, const by_bit& signs, double choices) {
        for (std::size_t index = 0; index < data.size(); ++index) {
            found.nack.sent[data[index]] =
                bases[origin][index] * std::copysign(1, signs[index % bits]);
        }
        found.choices = burst.choices + choices;
    };
    double most = -1;
    for (const auto& [cell_id, first_slot] : burst.origins) {
        const auto& base = bases.emplace_back(without_rnti(burst, cell_id, first_slot));
        by_bit& folded = soft.emplace_back();
        for (std::size_t index = 0; index < data.size(); ++index) {
            const int symbol = data[index];
            folded[index % bits] +=
                all.values[symbol].real() * all.amplitudes[symbol] * base[index];
        }
        const auto add_size = [](double sum, double each) { return sum + std::abs(each); };
        if (const double size = std::accumulate(folded.begin(), folded.end(), 0.0, add_size);
            size > most) {
            most = size;
            take(soft.size() - 1, folded, bits * std::log(2.0));
        }
    }
    // They are in the order of their cells.
    if (burst.origins.front().first == burst.origins.back().first) {
        found.cell_id = burst.origins[0].first;
    }

    double noise = tiny, of_a_bit = 0;
    for (int symbol = 0; symbol < burst.size(); ++symbol) {
        const sample value = all.values[symbol], expected = all.amplitudes[symbol];
        noise += (power(value - expected * found.nack.sent[symbol]) + 1e-3 * power(value)) /
                 burst.size();
        of_a_bit += power(expected) / (symbols_per_slot * slots_per_repetition);
    }
    static const by_bit of_zero = scrambling(0);
    std::vector<device> devices;
    for (int origin = 0; origin < int(soft.size()); ++origin) {
        by_bit& llrs = soft[origin];
        for (int bit = 0; bit < bits; ++bit) {
            const double llr = 2 * llrs[bit] / noise, silent = of_a_bit / noise;
            // One whose symbol may overlap LTE's SRS may have been left silent.
            const bool doubtful = burst.where.narrow ? bit % 4 == 0 : bit % 8 == 7;
            llrs[bit] = doubtful ? (log_add(llr, silent) - log_add(-llr, silent)) / 2 : llr;
        }
        const auto cell = rntis.find(burst.origins[origin].first);
        for (std::size_t index = 0; cell != rntis.end() && index < 2 * cell->second.size();
             ++index) {
            const int rnti = cell->second[index / 2], odd_frame = index % 2;
            const by_bit pattern = scrambling(uint32_t(rnti) << 14 | odd_frame << 13, &of_zero);
            const double llr = std::inner_product(llrs.begin(), llrs.end(), pattern.begin(), 0.0);
            devices.push_back({ origin, cell->first, rnti, pattern, llr });
        }
    }
    if (const device* best = devices.empty() ? nullptr : surest(devices, soft)) {
        take(best->origin, best->pattern, std::log(2.0 * devices.size()));
        found.cell_id = best->cell_id, found.rnti = best->rnti;
    }
    return found;
}

} // namespace gr::nbiot::lte::format2
