// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/symbols.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::nbiot::lte {
namespace {

constexpr int longest_symbol = 136;
using waveform = std::array<sample, longest_symbol>;

int slot_of(int symbol) { return (symbol - (symbol < 0 ? 6 : 0)) / symbols_per_slot; }

std::array<waveform, max_tones> tone_waveforms(const symbol_layout& layout)
{
    std::array<waveform, max_tones> tones;
    for (int tone = 0; tone < layout.tones; ++tone) {
        const auto step = phasor(layout.frequency(tone));
        std::complex<double> value = 1;
        for (int n = 0; n < layout.fft_size() + 8; ++n, value *= step) {
            tones[tone][n] = sample(value);
        }
    }
    return tones;
}

//! The samples that a symbol touches, and how much of the outer two it covers.
struct coverage {
    std::ptrdiff_t first;
    int count;
    float head, tail;

    coverage(const symbol_layout& layout, int symbol)
    {
        const double begin = layout.begin(symbol) + 0.5, end = layout.end(symbol) + 0.5;
        first = std::ptrdiff_t(std::floor(begin));
        count = int(std::floor(end) - first) + 1;
        head = float(first + 1 - begin);
        tail = float(end - std::floor(end));
    }
};

//! A single tone is orthogonal to nothing of its own, so its prefix is worth keeping.
sample whole_symbol(const signal& baseband,
                    const symbol_layout& layout,
                    int symbol,
                    const waveform& tone,
                    waveform& scratch)
{
    const coverage span(layout, symbol);
    const sample* in = baseband.read(span.first, span.count, scratch.data());
    const int last = span.count - 1;
    sample sum;
    volk_32fc_x2_conjugate_dot_prod_32fc(&sum, in + 1, tone.data() + 1, last - 1);
    sum += span.head * in[0] + span.tail * in[last] * std::conj(tone[last]);
    const double length = span.head + span.tail + last - 1;
    return sum * sample(phasor(-layout.phase(symbol, span.first)) / length);
}

} // namespace

std::complex<double> phasor(double turns)
{
    constexpr int steps = 1024;
    static const auto table = [] {
        std::array<std::complex<double>, steps> values;
        for (int index = 0; index < steps; ++index) {
            values[index] = std::polar(1.0, 2 * pi * index / steps);
        }
        return values;
    }();
    const double position = std::abs(turns) < 1e15 ? turns * steps : 0;
    const auto nearest = int64_t(position + std::copysign(0.5, position));
    const double x = (position - nearest) * (2 * pi / steps);
    return table[nearest & (steps - 1)] * std::complex(1 - x * x / 2, x - x * x * x * (1.0 / 6));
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
    for (int n = 0; n < count; ++n) {
        scratch[n] = first + n >= 0 && first + n < size ? data[first + n] : 0;
    }
    return scratch;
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
    const auto tones = tone_waveforms(layout);
    const int size = layout.fft_size();
    waveform scratch;
    for (int symbol = first_symbol; symbol < layout.symbols(); symbol += stride) {
        if (layout.tones == 1) {
            *values++ = whole_symbol(baseband, layout, symbol, tones[0], scratch);
            continue;
        }
        // The window opens halfway through the prefix.
        const double useful = layout.useful(symbol);
        const auto first = std::ptrdiff_t(std::floor(useful - 0.125));
        const sample* in = baseband.read(first, size, scratch.data());
        auto turn = sample(phasor(-layout.phase(symbol, first)) / double(size));
        const auto step = sample(phasor((useful - first) / size));
        for (int tone = 0; tone < layout.tones; ++tone, turn *= step) {
            sample sum;
            volk_32fc_x2_conjugate_dot_prod_32fc(&sum, in, tones[tone].data(), size);
            *values++ = sum * turn;
        }
    }
}

void modulate(const symbol_layout& layout, const sample* values, sample* out, std::ptrdiff_t count)
{
    const auto tones = tone_waveforms(layout);
    waveform sum;
    for (int symbol = 0; symbol < layout.symbols(); ++symbol) {
        const coverage span(layout, symbol);
        auto turn = sample(phasor(layout.phase(symbol, span.first)));
        const auto step = sample(phasor((span.first - layout.useful(symbol)) / layout.fft_size()));
        std::fill_n(sum.begin(), span.count, 0);
        for (int tone = 0; tone < layout.tones; ++tone, turn *= step) {
            const sample value = *values++ * turn;
            for (int n = 0; n < span.count; ++n) {
                sum[n] += value * tones[tone][n];
            }
        }
        sum[0] *= span.head;
        sum[span.count - 1] *= span.tail;
        const auto last = std::min<std::ptrdiff_t>(span.count, count - span.first);
        for (auto n = std::max<std::ptrdiff_t>(0, -span.first); n < last; ++n) {
            out[span.first + n] += sum[n];
        }
    }
}

} // namespace gr::nbiot::lte
