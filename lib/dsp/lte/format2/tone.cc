// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/format2/tone.h"

#include "dsp/lte/demod/track.h"
#include "dsp/lte/format2/reading.h"

namespace gr::nbiot::lte::format2 {
namespace {

//! In samples, at the end of a 3.75 kHz slot.
constexpr double silence = 36;
//! In slots, over which the timing and the spatial signature are taken to hold.
constexpr int block_slots = 32;

//! The allocation and frequency error whose phase runs as the tone's does.
sync sync_of(const tone& where)
{
    sync own{};
    own.shape.narrow = where.narrow;
    own.bits_per_symbol = 1;
    own.signal = own.noise = own.visibility = 1;
    double least = INFINITY;
    for (allocation each = own.shape; each.subcarrier < (where.narrow ? 32 : 1);
         ++each.subcarrier) {
        const double error = std::remainder(each.first_tone() * silence - where.silence_cycles, 1);
        if (std::abs(error) < least) {
            least = std::abs(error);
            own.shape = each;
            own.cfo = where.frequency - each.first_tone() + where.narrow * error / each.slot_size();
        }
    }
    return own;
}

} // namespace

void read_symbols(const residual& carrier, const tone& where, int slots, sample* values)
{
    const auto first = int64_t(std::floor(where.start)) - 1;
    const double nominal = where.silence_cycles / silence;
    const symbol_layout layout{ where.start - first,      slots, where.narrow, 1, nominal,
                                where.frequency - nominal };
    std::vector<sample> samples(slots * layout.slot_size() + 4);
    const auto size = std::ptrdiff_t(samples.size());
    for (int branch = 0; branch < carrier.antennas(); ++branch, values += layout.symbols()) {
        carrier.read_whitened({ first, first + size }, branch, samples.data());
        demodulate({ samples.data(), size }, layout, 0, symbols_per_slot, values);
    }
}

replica remodulate(const reading& burst, const residual& carrier)
{
    const int slots = burst.slots();
    const sample* sent = burst.sent.data();
    // Every symbol is known, so the one in format 1's place serves as the block's pilot.
    sync from = sync_of(burst.where);
    const auto pilots = std::make_shared<dmrs>(dmrs{ 1, slots, 1, {} });
    for (int slot = 0; slot < slots; ++slot) {
        pilots->values.push_back(sent[slot * symbols_per_slot + from.shape.pilot_symbol()]);
    }
    from.shape.pilots = pilots;

    replica whole{};
    whole.mean = from;
    whole.mean.cfo = whole.mean.signal = whole.mean.noise = 0;
    double end = 0, late = 0;
    for (const span part : burst.unbroken({ 0, slots }, block_slots)) {
        const int done = part.first, count = part.end - part.first;
        const double expected = burst.where.start + burst.times[done] * burst.slot_size();
        from.start = expected + late;
        coherent_block block(carrier, from, done, count);
        const sample* own = sent + done * symbols_per_slot;
        whole.blocks.push_back(block.remodulate({ own, own + count * symbols_per_slot }));

        const float share = float(count) / slots;
        whole.mean.start = done ? whole.mean.start : block.estimate.start;
        whole.mean.cfo += share * block.estimate.cfo;
        whole.mean.signal += share * block.estimate.signal;
        whole.mean.noise += share * block.estimate.noise;
        late = block.estimate.start - expected;
        end = block.estimate.start + count * from.shape.slot_size();
    }
    whole.where = whole.mean.where(slots);
    whole.where.end = end;
    return whole;
}

} // namespace gr::nbiot::lte::format2
