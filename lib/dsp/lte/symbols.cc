// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/symbols.h"

#include "dsp/lte/tone_bank.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::nbiot::lte {
namespace {

using waveform = std::array<sample, tone_bank::longest>;

int slot_of(int symbol) { return (symbol - (symbol < 0 ? 6 : 0)) / symbols_per_slot; }

std::ptrdiff_t rounded_down(double time)
{
    return std::ptrdiff_t(time) - (std::ptrdiff_t(time) > time);
}

tone_bank tones_of(const symbol_layout& layout)
{
    return { layout.frequency(0), layout.tones, layout.fft_size() + 8 };
}

//! The samples that a symbol touches, and how much of the outer two it covers.
struct coverage {
    std::ptrdiff_t first;
    int count;
    float head, tail;

    coverage(const symbol_layout& layout, int symbol)
    {
        const double begin = layout.begin(symbol) + 0.5, end = layout.end(symbol) + 0.5;
        const std::ptrdiff_t last = rounded_down(end);
        first = rounded_down(begin);
        count = int(last - first) + 1;
        head = float(first + 1 - begin);
        tail = float(end - last);
    }
};

//! A single tone is orthogonal to nothing of its own, so its prefix is worth keeping.
void whole_symbol(const signal& baseband,
                  const symbol_layout& layout,
                  int symbol,
                  const tone_bank& tone,
                  waveform& scratch,
                  sample* value)
{
    const coverage span(layout, symbol);
    const sample* in = baseband.read(span.first, span.count, scratch.data());
    const double length = span.head + span.tail + span.count - 2;
    const auto turn = phasor(-layout.phase(symbol, span.first)) * (1 / length);
    tone.analyse_lowest(in, span.count, span.head, span.tail, turn, value);
}

} // namespace

std::vector<std::complex<double>> roots_of_unity(int count)
{
    std::vector<std::complex<double>> roots(count);
    for (int index = 0; index < count; ++index) {
        roots[index] = std::polar(1.0, 2 * pi * index / count);
    }
    return roots;
}

float energy(const std::vector<sample>& values)
{
    sample sum;
    volk_32fc_x2_conjugate_dot_prod_32fc(&sum, values.data(), values.data(), values.size());
    return sum.real();
}

const sample* signal::read(std::ptrdiff_t first, int count, sample* scratch) const
{
    if (first >= 0 && first + count <= size) {
        return data + first;
    }
    copy(first, count, scratch);
    return scratch;
}

void signal::copy(std::ptrdiff_t first, int count, sample* out) const
{
    for (int n = 0; n < count; ++n) {
        out[n] = first + n >= 0 && first + n < size ? data[first + n] : 0;
    }
}

double symbol_layout::useful(int symbol) const
{
    const int slot = slot_of(symbol), index = symbol - slot * symbols_per_slot;
    return start + (narrow ? 960.0 * slot + 4 + 132 * index : 240.0 * slot + 2.5 + 34.25 * index);
}

double symbol_layout::begin(int symbol) const
{
    return useful(symbol) - (narrow ? 4 : symbol % symbols_per_slot == 0 ? 2.5 : 2.25);
}

double symbol_layout::phase(int symbol, double time) const
{
    const double silence = narrow ? 36.0 * slot_of(symbol) : 0;
    const double elapsed = tones == 1 ? time - start - silence : time - useful(symbol);
    return first_tone * elapsed + cfo * (time - start);
}

void demodulate(const signal& baseband,
                const symbol_layout& layout,
                int first_symbol,
                int stride,
                sample* values)
{
    const tone_bank tones = tones_of(layout);
    const int size = layout.fft_size();
    waveform scratch;
    for (int symbol = first_symbol; symbol < layout.symbols(); symbol += stride) {
        if (layout.tones == 1) {
            whole_symbol(baseband, layout, symbol, tones, scratch, values++);
            continue;
        }
        // The window opens halfway through the prefix.
        const double useful = layout.useful(symbol);
        const auto first = rounded_down(useful - 0.125);
        tones.analyse(baseband.read(first, size, scratch.data()), values);
        turn_in_steps(values,
                      layout.tones,
                      sample(phasor(-layout.phase(symbol, first)) / double(size)),
                      sample(phasor((useful - first) / size)));
        values += layout.tones;
    }
}

void modulate(const symbol_layout& layout, const sample* values, sample* out, std::ptrdiff_t count)
{
    const tone_bank tones = tones_of(layout);
    waveform sum;
    std::array<sample, max_tones> turned;
    for (int symbol = 0; symbol < layout.symbols(); ++symbol, values += layout.tones) {
        const coverage span(layout, symbol);
        std::copy_n(values, layout.tones, turned.begin());
        turn_in_steps(turned.data(),
                      layout.tones,
                      sample(phasor(layout.phase(symbol, span.first))),
                      sample(phasor((span.first - layout.useful(symbol)) / layout.fft_size())));
        tones.synthesise(turned.data(), span.count, sum.data());
        sum[0] *= span.head;
        sum[span.count - 1] *= span.tail;
        const auto last = std::min<std::ptrdiff_t>(span.count, count - span.first);
        for (auto n = std::max<std::ptrdiff_t>(0, -span.first); n < last; ++n) {
            out[span.first + n] += sum[n];
        }
    }
}

} // namespace gr::nbiot::lte
