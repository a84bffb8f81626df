// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/symbols.h"

#include "dsp/lte/tone_bank.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::nbiot::lte {
namespace {

using symbol_samples = std::array<sample, tone_bank::longest>;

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

//! One symbol of every slot. From slot to slot its samples move by a whole number, and turn.
struct symbol_series {
    const signal& baseband;
    const symbol_layout& layout;
    const tone_bank& tones;
    int symbol;
    sample* values;
    int stride; //!< of the values, from slot to slot

    //! What undoes the phase of the first slot's samples from this one on, and its step a slot.
    std::pair<std::complex<double>, std::complex<double>> turns_from(std::ptrdiff_t first) const
    {
        const double phase = layout.phase(symbol, first);
        const double next = layout.phase(symbol + symbols_per_slot, first + layout.slot_size());
        return { phasor(-phase), phasor(phase - next) };
    }

    //! A single tone is orthogonal to nothing of its own, so its prefix is worth keeping.
    void read_whole() const
    {
        const coverage span(layout, symbol);
        const auto filter = tones.lowest(
            span.count, span.head, span.tail, 1 / (span.head + span.tail + span.count - 2));
        const int size = layout.slot_size();
        for (int slot = 0, count; slot < layout.slots; slot += count) {
            const std::ptrdiff_t first = span.first + std::ptrdiff_t{ slot } * size;
            const std::ptrdiff_t room = baseband.size - first - filter.length;
            if (first >= 0 && room >= 0) {
                count = int(std::min<std::ptrdiff_t>(room / size + 1, layout.slots - slot));
                filter(baseband.data + first, size, count, values + slot * stride, stride);
            } else {
                symbol_samples scratch;
                const sample* in = baseband.read(first, filter.length, scratch.data());
                filter(in, size, count = 1, values + slot * stride, stride);
            }
        }
        auto [turn, step] = turns_from(span.first);
        for (int slot = 0; slot < layout.slots; ++slot, turn *= step) {
            values[slot * stride] *= sample(turn);
        }
    }

    //! The window opens halfway through the prefix.
    void read_windows() const
    {
        const double useful = layout.useful(symbol);
        const auto first = rounded_down(useful - 0.125);
        std::array<sample, max_tones> early;
        early.fill(1);
        const auto step = sample(phasor((useful - first) / wide_fft_size));
        turn_in_steps(early.data(), layout.tones, 1.0f / wide_fft_size, step);
        auto [turn, each_slot] = turns_from(first);
        std::array<sample, wide_fft_size> scratch;
        for (int slot = 0; slot < layout.slots; ++slot, turn *= each_slot) {
            const sample* in =
                baseband.read(first + slot * wide_slot_size, wide_fft_size, scratch.data());
            tones.analyse(in, early.data(), turn, values + slot * stride);
        }
    }
};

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

void demodulate(
    const signal& baseband, const symbol_layout& layout, int first, int count, sample* values)
{
    const tone_bank tones = tones_of(layout);
    for (int symbol = first; symbol < first + count; ++symbol, values += layout.tones) {
        const symbol_series series{ baseband, layout, tones, symbol, values, count * layout.tones };
        layout.tones == 1 ? series.read_whole() : series.read_windows();
    }
}

void modulate(const symbol_layout& layout, const sample* values, sample* out, std::ptrdiff_t count)
{
    const tone_bank tones = tones_of(layout);
    symbol_samples sum;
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
