// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/detect/bands.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::nbiot::lte {
namespace {

//! A flat filter detects a tone best if it is 0.87 of the spacing wide. At 3.75 kHz a row's own
//! window widens the tone.
double energy_width(const allocation& shape)
{
    return shape.tones() > 1 ? shape.bandwidth() : hz(shape.narrow ? 3750 : 13000);
}

band band_at(const allocation& shape, double centre)
{
    band own{ shape,
              centre,
              hz(shape.narrow        ? 2700
                 : shape.tones() > 1 ? 10000
                                     : 7000),
              false,
              { centre, energy_width(shape) },
              {},
              0,
              0 };
    const symbol_layout layout = shape.layout(0, 1, centre - shape.centre());
    if (shape.tones() == 1) {
        own.length = shape.narrow ? 132 : 34;
        own.offset = int(std::lround(layout.begin(shape.pilot_symbol())));
        for (int n = 0; n < own.length; ++n) {
            own.waveforms.emplace_back(phasor(centre * n));
        }
        return own;
    }
    own.length = wide_fft_size;
    own.offset = int(layout.useful(shape.pilot_symbol())) - 1;
    own.waveforms.resize(shape.pilots->phases * wide_fft_size);
    const double early = layout.useful(shape.pilot_symbol()) - own.offset;
    for (int tone = 0; tone < shape.tones(); ++tone) {
        for (int n = 0; n < wide_fft_size; ++n) {
            const auto value = sample(phasor(layout.frequency(tone) * (n - early)));
            for (int slot = 0; slot < shape.pilots->phases; ++slot) {
                own.waveforms[slot * wide_fft_size + n] += shape.pilots->at(0, slot)[tone] * value;
            }
        }
    }
    return own;
}

} // namespace

std::vector<band> bands_for(const search_space& space, bool narrow, int tones)
{
    std::vector<band> bands;
    const auto alike = [&](const allocation& each) {
        return each.narrow == narrow && each.tones() == tones;
    };
    const auto shape = std::find_if(space.allocations.begin(), space.allocations.end(), alike);
    if (shape == space.allocations.end()) {
        return bands;
    }
    // Half a step off, a pilot symbol loses 0.4 dB, or 0.9 dB at 3.75 kHz.
    const double step = hz(narrow ? 1875 : 5000);
    const int steps = int(hz(240e3) / step);
    for (int index = -steps; index <= steps; ++index) {
        const double nominal = shape->centre() + index * step;
        double error = INFINITY;
        for (const allocation& each : space.allocations) {
            error = alike(each) ? std::min(error, std::abs(nominal - each.centre())) : error;
        }
        // The bands midway between 3.75 kHz tones are always needed, for the scan's sake.
        error -= narrow ? step : step / 2;
        if (error <= std::max(space.max_cfo, space.pull_in)) {
            bands.emplace_back(band_at(*shape, nominal + space.cfo)).pull_in =
                error > space.max_cfo;
        }
    }
    return bands;
}

matched_band::matched_band(
    const band& where, const residual& carrier, span starts, int slots, int step)
    : d_where(where),
      d_carrier(carrier),
      d_first(starts.first),
      d_step(step),
      d_matched(carrier.antennas(), slots, int(starts.end - starts.first), step, where.length),
      d_held(slots, -1)
{
}

void matched_band::set_frame_slot(int frame_slot)
{
    if (frame_slot != d_frame_slot && d_where.shape.tones() > 1) {
        d_held.assign(d_held.size(), -1);
    }
    d_frame_slot = frame_slot;
}

scan_peak matched_band::peak(coherent_sum& sum, int first)
{
    const int size = d_where.shape.slot_size();
    const int waveforms = d_where.waveforms.size() / d_where.length;
    for (int slot = first; slot < first + sum.slots(); ++slot) {
        if (std::exchange(d_held[slot & (d_held.size() - 1)], slot) == slot) {
            continue;
        }
        const int64_t time = d_first + int64_t{ slot } * size + d_where.offset;
        const sample* pilot =
            &d_where.waveforms[(d_frame_slot + slot) % waveforms * d_where.length];
        for (int branch = 0; branch < d_carrier.antennas(); ++branch) {
            const sample* samples = d_carrier.in_place(time, d_matched.samples_read(), branch);
            if (!samples) {
                samples = d_matched.scratch();
                d_carrier.read_whitened(
                    { time, time + d_matched.samples_needed() }, branch, d_matched.scratch());
            }
            d_matched.match(branch, slot, samples, pilot);
        }
    }
    const pilot_peak top = sum.peak(d_matched, first);
    // A single tone's DMRS goes by the burst's own slots, and several tones' by the frame's.
    return { top.power,
             d_first + double(first) * size + top.timing * d_step,
             d_frame_slot + (d_where.shape.tones() > 1 ? first : 0),
             top.cycles_per_slot };
}

} // namespace gr::nbiot::lte
