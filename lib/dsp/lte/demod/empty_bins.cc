// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/demod/empty_bins.h"

#include "dsp/lte/window_bins.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/demod/empty_bins.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

constexpr int bins = 12;
constexpr int window_size = wide_fft_size;

namespace hn = hwy::HWY_NAMESPACE;

//! A small complex matrix, by columns, with real and imaginary parts apart. Zeros fill each column
//! up to whole vectors.
template <int Rows, int Columns>
struct matrix {
    static constexpr int height = Rows == 1 ? 1 : Rows <= 4 ? 4 : Rows <= 8 ? 8 : 16;
    using tag = hn::CappedTag<float, height>;
    static constexpr int lanes = hn::MaxLanes(tag());

    float re[Columns][height] = {}, im[Columns][height] = {};

    sample operator()(int row, int column) const { return { re[column][row], im[column][row] }; }

    void set(int row, int column, sample value)
    {
        re[column][row] = value.real();
        im[column][row] = value.imag();
    }

    matrix<Columns, Rows> adjoint() const
    {
        matrix<Columns, Rows> result;
        for (int column = 0; column < Columns; ++column) {
            for (int row = 0; row < Rows; ++row) {
                result.set(column, row, std::conj((*this)(row, column)));
            }
        }
        return result;
    }

    //! this += scale · a · b
    template <int Inner>
    void add(const matrix<Rows, Inner>& a, const matrix<Inner, Columns>& b, float scale = 1)
    {
        constexpr tag d;
        for (int column = 0; column < Columns; ++column) {
            for (int row = 0; row < Rows; row += lanes) {
                auto re_re = hn::Zero(d), re_im = re_re, im_re = re_re, im_im = re_re;
                for (int k = 0; k < Inner; ++k) {
                    const auto x = hn::Set(d, b.re[column][k]), y = hn::Set(d, b.im[column][k]);
                    const auto u = hn::LoadU(d, &a.re[k][row]), v = hn::LoadU(d, &a.im[k][row]);
                    re_re = hn::MulAdd(u, x, re_re);
                    re_im = hn::MulAdd(u, y, re_im);
                    im_re = hn::MulAdd(v, x, im_re);
                    im_im = hn::MulAdd(v, y, im_im);
                }
                float *real = &re[column][row], *imag = &im[column][row];
                const auto by = hn::Set(d, scale);
                hn::StoreU(hn::MulAdd(hn::Sub(re_re, im_im), by, hn::LoadU(d, real)), d, real);
                hn::StoreU(hn::MulAdd(hn::Add(re_im, im_re), by, hn::LoadU(d, imag)), d, imag);
            }
        }
    }

    //! In place, by Gauss-Jordan on the columns. The matrix must be positive definite.
    void invert()
    {
        constexpr tag d;
        for (int pivot = 0; pivot < Columns; ++pivot) {
            matrix<1, Columns> factors;
            for (int column = 0; column < Columns; ++column) {
                factors.set(0, column, (*this)(pivot, column));
            }
            // The pivot's row is taken to be the unit matrix's before each step.
            const auto scale = hn::Set(d, 1 / std::max(re[pivot][pivot], 1e-12f));
            for (int row = 0; row < Rows; row += lanes) {
                const auto own = hn::Eq(hn::Iota(d, row), hn::Set(d, pivot));
                const auto others = [&](const float* at) {
                    return hn::IfThenZeroElse(own, hn::LoadU(d, at + row));
                };
                const auto x = hn::IfThenElse(own, scale, hn::Mul(others(re[pivot]), scale));
                const auto y = hn::Mul(others(im[pivot]), scale);
                for (int column = 0; column < Columns; ++column) {
                    const auto u = hn::Set(d, factors.re[column][0]),
                               v = hn::Set(d, factors.im[column][0]);
                    hn::StoreU(hn::MulAdd(y, v, hn::NegMulAdd(x, u, others(re[column]))),
                               d,
                               &re[column][row]);
                    hn::StoreU(hn::NegMulAdd(y, u, hn::NegMulAdd(x, v, others(im[column]))),
                               d,
                               &im[column][row]);
                }
                hn::StoreU(x, d, &re[pivot][row]);
                hn::StoreU(y, d, &im[pivot][row]);
            }
        }
    }
};

template <int Rows, int Inner, int Columns>
matrix<Rows, Columns> operator*(const matrix<Rows, Inner>& a, const matrix<Inner, Columns>& b)
{
    matrix<Rows, Columns> product;
    product.add(a, b);
    return product;
}

//! W's block for one window and one symbol: the integral of tone × conj(bin) where both last.
template <int Tones>
matrix<bins, Tones> response(const window& at, const symbol_layout& layout, int symbol)
{
    const double begin = std::max(at.start, layout.begin(symbol));
    const double length = std::min(at.start + window_size, layout.end(symbol)) - begin;
    const double middle = begin + length / 2;

    // The integral is a sinc of the distance in frequency, which depends on tone − bin alone.
    constexpr int height = matrix<bins, Tones>::height;
    std::array<float, height + Tones - 1> sinc{};
    const double highest = layout.frequency(Tones - 1) - at.first_bin;
    auto sine = phasor(highest * length / 2);
    const auto sine_step = phasor(-length / (2 * window_size));
    for (int index = 0; index < bins + Tones - 1; ++index, sine *= sine_step) {
        const double distance = highest - double(index) / window_size;
        sinc[index] = std::abs(distance) < 1e-7
                          ? float(length / window_size)
                          : float(sine.imag()) / float(pi * window_size * distance);
    }

    float turn_re[height] = {}, turn_im[height] = {};
    const auto bin_step = sample(phasor((at.start - middle) / window_size));
    sample turn = 1;
    for (int bin = 0; bin < bins; ++bin, turn *= bin_step) {
        turn_re[bin] = turn.real();
        turn_im[bin] = turn.imag();
    }
    matrix<bins, Tones> block;
    auto corner = sample(phasor(layout.phase(symbol, middle) - at.first_bin * (middle - at.start)));
    const auto tone_step = sample(phasor((middle - layout.useful(symbol)) / window_size));
    for (int tone = 0; tone < Tones; ++tone, corner *= tone_step) {
        const float* sizes = &sinc[Tones - 1 - tone];
#pragma GCC unroll 1
        for (int bin = 0; bin < height; ++bin) {
            block.re[tone][bin] =
                (corner.real() * turn_re[bin] - corner.imag() * turn_im[bin]) * sizes[bin];
            block.im[tone][bin] =
                (corner.real() * turn_im[bin] + corner.imag() * turn_re[bin]) * sizes[bin];
        }
    }
    return block;
}

//! Calls visit(window, symbol, count) for each window that touches `count` symbols from `symbol`.
template <typename Visitor>
void for_each_overlap(
    const window_list& windows, const symbol_layout& layout, int first, int last, Visitor visit)
{
    int symbol = first;
    for (const window* at = windows.data(); at != windows.data() + windows.size(); ++at) {
        while (symbol <= last && layout.end(symbol) <= at->start) {
            ++symbol;
        }
        const double end = at->start + window_size;
        if (symbol <= last && layout.begin(symbol) < end) {
            visit(*at, symbol, symbol < last && layout.begin(symbol + 1) < end ? 2 : 1);
        }
    }
}

template <int Tones>
matrix<Tones, Tones> unitary_dft()
{
    matrix<Tones, Tones> dft;
    for (int tone = 0; tone < Tones; ++tone) {
        for (int point = 0; point < Tones; ++point) {
            dft.set(tone, point, sample(phasor(-double(tone * point) / Tones) / std::sqrt(Tones)));
        }
    }
    return dft;
}

//! One symbol's row of the normal equations for the points' departure from their prior mean.
template <int Tones>
struct equation {
    matrix<Tones, Tones> own, next;
    matrix<Tones, 1> mean, right;
};

template <int Tones>
void equalise_tones(const signal& samples,
                    const float* weights,
                    const window_list& windows,
                    const symbol_layout& layout,
                    const beliefs& prior,
                    float power,
                    float noise,
                    sample* estimate,
                    float* variance)
{
    const int count = layout.symbols();
    std::vector<equation<Tones>> storage(count + 2);
    equation<Tones>* const rows = storage.data() + 1;
    const auto prior_variance = [&](int symbol, int point) {
        return symbol < 0 || symbol == count ? power : prior.variance[symbol * Tones + point];
    };
    for (int symbol = -1; symbol <= count; ++symbol) {
        for (int point = 0; point < Tones; ++point) {
            rows[symbol].own.set(point, point, noise / prior_variance(symbol, point));
            if (symbol >= 0 && symbol < count) {
                rows[symbol].mean.set(point, 0, prior.mean[symbol * Tones + point]);
            }
        }
    }

    static const auto dft = unitary_dft<Tones>();
    window_bins transform;
    std::array<sample, window_size> scratch;
    std::array<sample, bins> heard;
    for_each_overlap(windows, layout, -1, count, [&](const window& at, int symbol, int touched) {
        const sample* in = samples.read(std::ceil(at.start), window_size, scratch.data());
        transform.analyse(at, in, heard.data());
        const auto middle =
            std::clamp<std::ptrdiff_t>(at.start + window_size / 2, 0, samples.size - 1);
        const float weight = weights ? weights[middle] : 1;
        matrix<bins, 1> residual;
        for (int bin = 0; bin < bins; ++bin) {
            residual.set(bin, 0, heard[bin]);
        }
        matrix<bins, Tones> blocks[2];
        for (int i = 0; i < touched; ++i) {
            blocks[i] = response<Tones>(at, layout, symbol + i) * dft;
            residual.add(blocks[i], rows[symbol + i].mean, -weight);
        }
        for (int i = 0; i < touched; ++i) {
            const auto adjoint = blocks[i].adjoint();
            rows[symbol + i].own.add(adjoint, blocks[i], weight);
            rows[symbol + i].right.add(adjoint, residual);
            if (i + 1 < touched) {
                rows[symbol].next.add(adjoint, blocks[1], weight);
            }
        }
    });

    // Eliminate forwards: `own` becomes its inverse, and `next` and `right` are multiplied by it.
    for (int symbol = -1; symbol <= count; ++symbol) {
        equation<Tones>& row = rows[symbol];
        row.own.invert();
        row.right = row.own * row.right;
        if (symbol < count) {
            const auto coupling = row.next.adjoint();
            row.next = row.own * row.next;
            rows[symbol + 1].own.add(coupling, row.next, -1);
            rows[symbol + 1].right.add(coupling, row.right, -1);
        }
    }
    // Substitute backwards: `right` becomes the solution, and `own` its covariance over the noise.
    for (int symbol = count - 1; symbol >= 0; --symbol) {
        equation<Tones>& row = rows[symbol];
        row.right.add(row.next, rows[symbol + 1].right, -1);
        row.own.add(row.next * rows[symbol + 1].own, row.next.adjoint());
        for (int point = 0; point < Tones; ++point) {
            const float before = prior_variance(symbol, point);
            const float after =
                std::clamp(noise * row.own.re[point][point], before * 1e-6f, before);
            const float bias = std::max(1 - after / before, 1e-5f);
            estimate[symbol * Tones + point] = row.mean(point, 0) + row.right(point, 0) / bias;
            variance[symbol * Tones + point] = after / bias;
        }
    }
}

template <int Tones>
void modulate_tones(const window_list& windows,
                    const symbol_layout& layout,
                    const sample* values,
                    sample* out,
                    std::ptrdiff_t count)
{
    window_bins transform;
    std::array<sample, window_size> waveform;
    const int last = layout.symbols() - 1;
    for_each_overlap(windows, layout, 0, last, [&](const window& at, int symbol, int touched) {
        matrix<bins, 1> seen;
        for (int i = symbol; i < symbol + touched; ++i) {
            matrix<Tones, 1> sent;
            for (int tone = 0; tone < Tones; ++tone) {
                sent.set(tone, 0, values[i * Tones + tone]);
            }
            seen.add(response<Tones>(at, layout, i), sent);
        }
        std::array<sample, bins> heard;
        for (int bin = 0; bin < bins; ++bin) {
            heard[bin] = seen(bin, 0);
        }
        transform.synthesise(at, heard.data(), waveform.data());
        const auto first = std::ptrdiff_t(std::ceil(at.start));
        const auto end = std::min<std::ptrdiff_t>(window_size, count - first);
        for (auto n = std::max<std::ptrdiff_t>(0, -first); n < end; ++n) {
            out[first + n] += waveform[n];
        }
    });
}

auto equaliser(int tones)
{
    return tones == 1   ? equalise_tones<1>
           : tones == 3 ? equalise_tones<3>
           : tones == 6 ? equalise_tones<6>
                        : equalise_tones<12>;
}

auto modulator(int tones)
{
    return tones == 1   ? modulate_tones<1>
           : tones == 3 ? modulate_tones<3>
           : tones == 6 ? modulate_tones<6>
                        : modulate_tones<12>;
}

} // namespace
} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte {

HWY_EXPORT(equaliser);
HWY_EXPORT(modulator);

void equalise(const signal& samples,
              const float* weights,
              const window_list& windows,
              const symbol_layout& layout,
              const beliefs& prior,
              float power,
              float noise,
              sample* estimate,
              float* variance)
{
    const auto run = HWY_DYNAMIC_DISPATCH(equaliser)(layout.tones);
    run(samples, weights, windows, layout, prior, power, noise, estimate, variance);
}

void modulate_through(const window_list& windows,
                      const symbol_layout& layout,
                      const sample* values,
                      sample* out,
                      std::ptrdiff_t count)
{
    HWY_DYNAMIC_DISPATCH(modulator)(layout.tones)(windows, layout, values, out, count);
}

} // namespace gr::nbiot::lte
#endif
