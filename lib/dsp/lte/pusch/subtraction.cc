// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/subtraction.h"

#include "dsp/lte/pusch/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::pusch {
namespace {

//! Whether the DMRS has a cyclic shift, which NB-IoT's 12 tones lack; or else is off LTE's timing.
bool is_shifted(sample turn)
{
    return std::abs(std::arg(turn) - threshold::usual_turn) > threshold::turn_range;
}

//! A delay stays from slot to slot, and NB-IoT sends two at least. LTE's cyclic shift hops.
bool shift_hops(const slot_map& map, int slot, const allocation& where)
{
    const int prb = where.first_prb;
    bool hops = false;
    for (const int other : { slot - 1, slot + 1 }) {
        if (other < 0 || other == map.slots()) {
            continue;
        }
        for (const allocation& each : find_allocations(map, other, prb)) {
            if (each.dmrs.prbs == 1) {
                const float change = std::abs(std::arg(each.turn * conj(where.turn)));
                const float gain = map.level(prb, other) / map.level(prb, slot);
                if (std::max(gain, 1 / gain) < threshold::same_phone) {
                    if (change < threshold::same_turn) {
                        return false;
                    }
                    hops |= std::max(each.cost, where.cost) < threshold::clear_cost;
                }
            }
        }
    }
    return hops;
}

/*!
 * A phone's phase starts anew in each symbol at LTE's centre, and NB-IoT's at the PRB's. To pass
 * for a phone, NB-IoT must be off in frequency by the difference, and then its subcarriers leak.
 */
bool has_phones_phase(const equaliser& decided, const slot_map& map, int prb)
{
    // QPSK leaves the step unknown by quarter turns.
    constexpr double symbol_rate = frontend::spacing_hz * 128 / 137;
    const double apart_hz = map.band.centre_hz(prb * prb_size) - map.band.offset_hz;
    const double as_phone = decided.cfo_hz();
    const double as_device = std::remainder(as_phone - apart_hz, symbol_rate / 4);
    if (!map.band.knows_centre || std::abs(as_phone) > threshold::phone_cfo_hz ||
        std::abs(as_device) < threshold::device_cfo_hz) {
        return false;
    }
    const double measured = decided.leakage_cfo_hz();
    return 3 * std::abs(measured - as_phone) < std::abs(measured - as_device);
}

//! A phone of one PRB has the same base sequences as NB-IoT's own 12 tones, and may have its QPSK.
bool is_phone(const equaliser& decided, const slot_map& map, int slot, const allocation& where)
{
    return where.dmrs.prbs > 1 || shift_hops(map, slot, where) ||
           (decided.uncertainty() < threshold::decided && where.cost < threshold::clear_cost &&
            is_shifted(where.turn) && has_phones_phase(decided, map, where.first_prb));
}

//! Whether the phone is much weaker in this PRB than in its next ones. NB-IoT adds to the PRB's
//! level, but little to the channel that fits the phone's DMRS.
bool falls_off(
    const equaliser& phone, const slot_map& map, int slot, int prb, const allocation& where)
{
    float beside = INFINITY;
    for (const int other : { prb - 1, prb + 1 }) {
        if (other >= where.first_prb && other < where.first_prb + where.dmrs.prbs) {
            beside = std::min(beside, map.level(other, slot));
        }
    }
    const float fitted = threshold::same_phone * phone.estimate().signature.trace().real();
    return where.dmrs.prbs > 1 &&
           beside > threshold::same_phone * std::min(map.level(prb, slot), fitted);
}

} // namespace

std::optional<slot_estimate> estimate_phone(const slot_map& map, int slot, int prb)
{
    constexpr int most_tries = 3;
    const std::vector<allocation> found = find_allocations(map, slot, prb);
    std::optional<slot_estimate> best;
    float least = INFINITY;
    // A wider sequence on a rough channel can fit NB-IoT's own DMRS, but not its data.
    const bool single = std::any_of(
        found.begin(), found.end(), [](const allocation& each) { return each.dmrs.prbs == 1; });
    for (int index = 0; index < std::min<int>(found.size(), most_tries); ++index) {
        const allocation& where = found[index];
        if (least < threshold::decided ||
            (best && where.cost > found[0].cost + threshold::runner_up)) {
            break;
        }
        equaliser phone(map, slot, prb, where);
        if (phone.presence() < threshold::promising) {
            continue;
        }
        phone.decide();
        if (single && where.dmrs.prbs > 1 && phone.uncertainty() > threshold::decided) {
            continue;
        }
        // With no data decided, only the DMRS says that a phone beside NB-IoT reaches over it.
        if (phone.uncertainty() > threshold::undecided && falls_off(phone, map, slot, prb, where)) {
            continue;
        }
        // A later allocation must do clearly better.
        if (phone.presence() > threshold::present && phone.uncertainty() < least / 2 &&
            is_phone(phone, map, slot, where)) {
            least = phone.uncertainty();
            best = phone.estimate();
        }
    }
    return best;
}

subtraction::subtraction(const slot_map& map, int lowest)
    : map(map), prb(std::lround(double(lowest) / prb_size)), phones(map.slots())
{
    const int symbols = map.grid.y[0].cols();
    for (int slot = 0; slot < map.slots() && lowest == prb * prb_size && map.holds(prb); ++slot) {
        if ((phones[slot] = estimate_phone(map, slot, prb))) {
            if (!bins.size()) {
                bins.setZero(prb_size * map.band.antennas, symbols);
            }
            const int start = map.starts[slot], first = std::max(start, 0);
            const int count = std::min(start + symbols_per_slot, symbols) - first;
            bins.middleCols(first, count) = phones[slot]->bins.middleCols(first - start, count);
        }
    }
}

void overlap_meter::add(const std::vector<const subtraction*>& all)
{
    for (int slot = 0; !all.empty() && slot < all[0]->map.slots(); ++slot) {
        // A slot that two blocks share belongs to the one that holds its DMRS.
        const slot_map& map = all[0]->map;
        if (const int column = map.starts[slot] + dmrs_symbol;
            column < 0 || column >= map.grid.y[0].cols()) {
            continue;
        }
        bool covered = false;
        for (const subtraction* each : all) {
            const std::optional<slot_estimate>& phone = each->phones[slot];
            if (phone && phone->variances.mean() < threshold::glimpsed) {
                covered = true;
                const float floor =
                    phone->floor.trace().real() / (phone->signature.trace().real() + tiny);
                const auto sent = phone->variances > 0;
                d_sum_db -= 10 * sent.select((phone->variances + floor).min(1), 1).log10().sum();
                d_symbols += sent.count();
            }
        }
        d_subframes += (d_half_seen = covered && !d_half_seen);
    }
}

std::optional<double> overlap_meter::cancelled_db() const
{
    return d_symbols ? std::optional(d_sum_db / d_symbols) : std::nullopt;
}

} // namespace gr::nbiot::lte::pusch
