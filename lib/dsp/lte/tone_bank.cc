// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/tone_bank.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/tone_bank.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "dsp/samples/pair_sum-inl.h"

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

template <int Runs>
HWY_INLINE void correlate_runs(
    const tone_bank::matched_filter& filter, const sample* in, int apart, sample* out, int stride)
{
#if HWY_TARGET == HWY_SCALAR
    for (int run = 0; run < Runs; ++run) {
        out[run * stride] = 0;
        for (int n = 0; n < filter.length; ++n) {
            out[run * stride] += in[run * apart + n] * std::conj(filter.taps[n]);
        }
    }
#else
    hn::Vec<decltype(d)> real[Runs], imaginary[Runs];
    for (int run = 0; run < Runs; ++run) {
        real[run] = imaginary[run] = hn::Zero(d);
    }
    for (int vector = 0; vector < 2 * filter.length / lanes; ++vector) {
        const auto plain = load(filter.taps.data(), vector), swapped = hn::Reverse2(d, plain);
        const auto turned = hn::OddEven(swapped, hn::Neg(swapped));
        for (int run = 0; run < Runs; ++run) {
            const auto x = load(in + run * apart, vector);
            real[run] = hn::MulAdd(x, plain, real[run]);
            imaginary[run] = hn::MulAdd(x, turned, imaginary[run]);
        }
    }
    for (int run = 0; run < Runs; ++run) {
        const auto pairs = hn::OddEven(imaginary[run], real[run]) +
                           hn::Reverse2(d, hn::OddEven(real[run], imaginary[run]));
        samples::HWY_NAMESPACE::store_pair_sum(
            d, pairs, reinterpret_cast<float*>(out + run * stride));
    }
#endif
}

void correlate(const tone_bank::matched_filter& filter,
               const sample* samples,
               int apart,
               int count,
               sample* out,
               int stride)
{
    int run = 0;
    for (; run + 4 <= count; run += 4) {
        correlate_runs<4>(filter, samples + run * apart, apart, out + run * stride, stride);
    }
    for (; run < count; ++run) {
        correlate_runs<1>(filter, samples + run * apart, apart, out + run * stride, stride);
    }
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

tone_bank::matched_filter tone_bank::lowest(int count, float head, float tail, float scale) const
{
    matched_filter own{ (count + 3) / 4 * 4, {} };
    for (int n = 0; n < count; ++n) {
        own.taps[n] = scale * d_lowest[n];
    }
    own.taps[0] *= head;
    own.taps[count - 1] *= tail;
    return own;
}

void tone_bank::matched_filter::operator()(
    const sample* samples, int apart, int count, sample* sums, int stride) const
{
    HWY_DYNAMIC_DISPATCH(correlate)(*this, samples, apart, count, sums, stride);
}

void tone_bank::synthesise(const sample* values, int count, sample* samples) const
{
    HWY_DYNAMIC_DISPATCH(synthesise)(d_lowest.data(), d_tones, values, count, samples);
}

} // namespace gr::nbiot::lte
#endif
