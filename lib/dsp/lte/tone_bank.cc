// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/tone_bank.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/tone_bank.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::CappedTag<float, 8> d;
constexpr int lanes = hn::MaxLanes(d);
constexpr int size = wide_fft_size;

//! exp(j2π·row·column/32), and the same times j.
struct dft_matrix {
    alignas(64) sample plain[size][size], turned[size][size];

    dft_matrix()
    {
        for (int row = 0; row < size; ++row) {
            for (int column = 0; column < size; ++column) {
                plain[row][column] = sample(phasor(double(row * column) / size));
                turned[row][column] = plain[row][column] * sample(0, 1);
            }
        }
    }
};

const dft_matrix& shared_matrix()
{
    static const dft_matrix matrix;
    return matrix;
}

HWY_INLINE auto load(const sample* values, int vector)
{
    return hn::LoadU(d, reinterpret_cast<const float*>(values) + vector * lanes);
}

//! The first columns of values × every `step`th row of the matrix.
template <int Columns>
HWY_INLINE void transform(const sample* values, int rows, int step, sample* out)
{
    const dft_matrix& matrix = shared_matrix();
    constexpr int vectors = 2 * Columns / lanes;
    hn::Vec<decltype(d)> real[vectors], imaginary[vectors];
    for (int vector = 0; vector < vectors; ++vector) {
        real[vector] = imaginary[vector] = hn::Zero(d);
    }
    for (int row = 0; row < rows; ++row) {
        const auto re = hn::Set(d, values[row].real()), im = hn::Set(d, values[row].imag());
        for (int vector = 0; vector < vectors; ++vector) {
            real[vector] = hn::MulAdd(re, load(matrix.plain[row * step], vector), real[vector]);
            imaginary[vector] =
                hn::MulAdd(im, load(matrix.turned[row * step], vector), imaginary[vector]);
        }
    }
    for (int vector = 0; vector < vectors; ++vector) {
        float* parts = reinterpret_cast<float*>(out) + vector * lanes;
        hn::StoreU(hn::Add(real[vector], imaginary[vector]), d, parts);
    }
}

void oscillate(double frequency, int length, sample* waveform)
{
    // Two short recurrences, so that the long loop has no chain of dependent products.
    constexpr int run = 8;
    const auto small = phasor(frequency), large = phasor(run * frequency);
    sample near[run];
    std::complex<double> value = 1;
    for (sample& each : near) {
        each = sample(value);
        value *= small;
    }
    value = 1;
    for (int first = 0; first < length; first += run, value *= large) {
        for (int n = 0; n < run; ++n) {
            waveform[first + n] = sample(value) * near[n];
        }
    }
}

void analyse(const sample* lowest,
             int tones,
             const sample* samples,
             const sample* factors,
             std::complex<double> common,
             sample* sums)
{
    // One radix-2 step parts the even tones from the odd, and halves the products.
    constexpr int half = size / 2;
    const sample* twiddles = shared_matrix().plain[1];
    sample folded[2][half], conjugates[2][8];
    for (int n = 0; n < half; ++n) {
        const sample early = std::conj(samples[n]) * lowest[n];
        const sample late = std::conj(samples[half + n]) * lowest[half + n];
        folded[0][n] = early + late;
        folded[1][n] = (early - late) * twiddles[n];
    }
    for (int odd = 0; odd < 2; ++odd) {
        if (tones <= 8) {
            transform<4>(folded[odd], half, 2, conjugates[odd]);
        } else {
            transform<8>(folded[odd], half, 2, conjugates[odd]);
        }
    }
    for (int tone = 0; tone < tones; ++tone) {
        sums[tone] = std::conj(conjugates[tone % 2][tone / 2]) * factors[tone] * sample(common);
    }
}

void correlate(const sample* samples,
               const sample* waveform,
               int count,
               float head,
               float tail,
               std::complex<double> factor,
               sample* out)
{
    const int last = count - 1;
    sample sum = head * samples[0] + tail * samples[last] * std::conj(waveform[last]);
    int done = 1;
#if HWY_TARGET != HWY_SCALAR
    auto direct = hn::Zero(d), crossed = hn::Zero(d);
    for (; done + lanes / 2 <= last; done += lanes / 2) {
        const auto x = load(samples + done, 0), own = load(waveform + done, 0);
        direct = hn::MulAdd(x, own, direct);
        crossed = hn::MulAdd(x, hn::Reverse2(d, own), crossed);
    }
    sum += sample(hn::GetLane(hn::SumOfLanes(d, direct)),
                  hn::GetLane(hn::SumOfLanes(d, hn::OddEven(crossed, hn::Neg(crossed)))));
#endif
    // Fewer than a vector's worth are left, so the compiler must not prepare for more.
    for (int left = 0; done < last && (left < lanes / 2 || lanes == 1); ++done, ++left) {
        sum += samples[done] * std::conj(waveform[done]);
    }
    *out = sum * sample(factor);
}

void synthesise(const sample* lowest, int tones, const sample* values, int count, sample* samples)
{
    sample period[size];
    transform<size>(values, tones, 1, period);
    for (int first = 0; first < count; first += size) {
        const int length = std::min(size, count - first);
        for (int n = 0; n < length; ++n) {
            samples[first + n] = period[n] * lowest[first + n];
        }
    }
}

} // namespace
} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte {

HWY_EXPORT(oscillate);
HWY_EXPORT(analyse);
HWY_EXPORT(correlate);
HWY_EXPORT(synthesise);

tone_bank::tone_bank(double lowest_frequency, int tones, int length) : d_tones(tones)
{
    HWY_DYNAMIC_DISPATCH(oscillate)(lowest_frequency, length, d_lowest.data());
}

void tone_bank::analyse(const sample* samples,
                        const sample* factors,
                        std::complex<double> common,
                        sample* sums) const
{
    HWY_DYNAMIC_DISPATCH(analyse)(d_lowest.data(), d_tones, samples, factors, common, sums);
}

void tone_bank::analyse_lowest(const sample* samples,
                               int count,
                               float head,
                               float tail,
                               std::complex<double> factor,
                               sample* sum) const
{
    HWY_DYNAMIC_DISPATCH(correlate)(samples, d_lowest.data(), count, head, tail, factor, sum);
}

void tone_bank::synthesise(const sample* values, int count, sample* samples) const
{
    HWY_DYNAMIC_DISPATCH(synthesise)(d_lowest.data(), d_tones, values, count, samples);
}

} // namespace gr::nbiot::lte
#endif
