// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pilot_scan.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::lte {
namespace {

//! One decimation-in-frequency butterfly at every timing.
void butterfly(float* __restrict a_re,
               float* __restrict a_im,
               float* __restrict b_re,
               float* __restrict b_im,
               sample twiddle,
               int count)
{
    for (int i = 0; i < count; ++i) {
        const float re = a_re[i] - b_re[i], im = a_im[i] - b_im[i];
        a_re[i] += b_re[i];
        a_im[i] += b_im[i];
        b_re[i] = re * twiddle.real() - im * twiddle.imag();
        b_im[i] = re * twiddle.imag() + im * twiddle.real();
    }
}

int bit_reversed(int index, int size)
{
    int reversed = 0;
    for (; size > 1; size /= 2, index /= 2) {
        reversed = 2 * reversed + index % 2;
    }
    return reversed;
}

} // namespace

void match_pilots(const signal& baseband,
                  const timing_grid& grid,
                  const sample* waveforms,
                  int templates,
                  int length,
                  sample* out)
{
    const int slot_size = grid.timings * grid.step;
    std::vector<sample> scratch(slot_size + length);
    for (int slot = 0; slot < grid.slots; ++slot) {
        const auto first = grid.first + std::ptrdiff_t{ slot } * slot_size;
        const sample* in = baseband.read(first, slot_size + length, scratch.data());
        const sample* waveform = waveforms + slot % templates * length;
        for (int timing = 0; timing < grid.timings; ++timing) {
            volk_32fc_x2_conjugate_dot_prod_32fc(out++, in + timing * grid.step, waveform, length);
        }
    }
}

coherent_sum::coherent_sum(const sample* weights, int slots, int timings)
    : d_weights(weights, weights + slots),
      d_twiddles(slots),
      d_timings(timings),
      d_re(std::size_t(2) * slots * timings),
      d_im(d_re.size()),
      d_best(timings)
{
    for (int slot = 0; slot < slots; ++slot) {
        d_twiddles[slot] = sample(phasor(-0.5 * slot / slots));
    }
}

pilot_peak coherent_sum::peak(const sample* correlations)
{
    const int slots = int(d_weights.size()), size = 2 * slots, count = d_timings;
    float *re = d_re.data(), *im = d_im.data(), *best = d_best.data();

    // The transform is padded to twice the length, so its first stage only copies and turns.
    for (int row = 0; row < size; ++row) {
        const int slot = row % slots;
        const sample weight = row < slots ? d_weights[slot] : d_weights[slot] * d_twiddles[slot];
        for (int i = 0; i < count; ++i) {
            const sample value = correlations[slot * count + i] * weight;
            re[row * count + i] = value.real();
            im[row * count + i] = value.imag();
        }
    }
    for (int half = slots / 2; half >= 1; half /= 2) {
        for (int group = 0; group < size; group += 2 * half) {
            for (int k = 0; k < half; ++k) {
                const int a = (group + k) * count, b = a + half * count;
                butterfly(re + a, im + a, re + b, im + b, d_twiddles[k * (slots / half)], count);
            }
        }
    }

    std::fill_n(best, count, 0.0f);
    for (int row = 0; row < size; ++row) {
        for (int i = 0; i < count; ++i) {
            const int at = row * count + i;
            re[at] = re[at] * re[at] + im[at] * im[at];
            best[i] = re[at] > best[i] ? re[at] : best[i];
        }
    }
    const int timing = int(std::max_element(best, best + count) - best);
    int row = 0;
    while (row < size - 1 && re[row * count + timing] != best[timing]) {
        ++row;
    }
    return { best[timing], timing, float(bit_reversed(row, size)) / size };
}

} // namespace gr::nbiot::lte
