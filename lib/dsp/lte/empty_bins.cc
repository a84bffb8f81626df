// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/empty_bins.h"

#include "dsp/lte/window_bins.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace gr::nbiot::lte {
namespace {

constexpr int bins = 12;
constexpr int window_size = wide_fft_size;

//! A small complex matrix, by columns, with real and imaginary parts apart so that loops vectorise.
template <int Rows, int Columns>
struct matrix {
    float re[Columns][Rows] = {}, im[Columns][Rows] = {};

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
        for (int column = 0; column < Columns; ++column) {
            float sum_re[Rows] = {}, sum_im[Rows] = {};
#pragma GCC unroll 1
            for (int k = 0; k < Inner; ++k) {
                const float x = b.re[column][k], y = b.im[column][k];
#pragma GCC unroll 3
                for (int row = 0; row < Rows; ++row) {
                    sum_re[row] += a.re[k][row] * x - a.im[k][row] * y;
                    sum_im[row] += a.re[k][row] * y + a.im[k][row] * x;
                }
            }
#pragma GCC unroll 3
            for (int row = 0; row < Rows; ++row) {
                re[column][row] += scale * sum_re[row];
                im[column][row] += scale * sum_im[row];
            }
        }
    }

    //! In place, by Gauss-Jordan on the columns. The matrix must be positive definite.
    void invert()
    {
        for (int pivot = 0; pivot < Columns; ++pivot) {
            const float scale = 1 / std::max(re[pivot][pivot], 1e-12f);
            set(pivot, pivot, 1);
            float x[Rows], y[Rows];
            for (int row = 0; row < Rows; ++row) {
                x[row] = re[pivot][row] *= scale;
                y[row] = im[pivot][row] *= scale;
            }
            for (int column = 0; column < Columns; ++column) {
                if (column == pivot) {
                    continue;
                }
                const sample factor = (*this)(pivot, column);
                set(pivot, column, 0);
#pragma GCC unroll 3
                for (int row = 0; row < Rows; ++row) {
                    re[column][row] -= x[row] * factor.real() - y[row] * factor.imag();
                    im[column][row] -= x[row] * factor.imag() + y[row] * factor.real();
                }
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
    std::array<float, bins + Tones - 1> sinc;
    double distance = layout.frequency(0) - at.first_bin - double(bins - 1) / window_size;
    auto sine = phasor(distance * length / 2);
    const auto sine_step = phasor(length / (2 * window_size));
    for (float& value : sinc) {
        value = float((std::abs(distance) < 1e-7 ? length : sine.imag() / (pi * distance)) /
                      window_size);
        distance += 1.0 / window_size;
        sine *= sine_step;
    }

    matrix<bins, Tones> block;
    auto corner = sample(phasor(layout.phase(symbol, middle) - at.first_bin * (middle - at.start)));
    const auto tone_step = sample(phasor((middle - layout.useful(symbol)) / window_size));
    const auto bin_step = sample(phasor((at.start - middle) / window_size));
    std::array<sample, bins> bin_turns{ 1 };
    for (int bin = 1; bin < bins; ++bin) {
        bin_turns[bin] = bin_turns[bin - 1] * bin_step;
    }
    for (int tone = 0; tone < Tones; ++tone, corner *= tone_step) {
        for (int bin = 0; bin < bins; ++bin) {
            block.set(bin, tone, corner * bin_turns[bin] * sinc[tone - bin + bins - 1]);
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
        for (int chip = 0; chip < Tones; ++chip) {
            dft.set(tone, chip, sample(phasor(-double(tone * chip) / Tones) / std::sqrt(Tones)));
        }
    }
    return dft;
}

//! One symbol's row of the normal equations for the chips' departure from their prior mean.
template <int Tones>
struct equation {
    matrix<Tones, Tones> own, next;
    matrix<Tones, 1> mean, right;
};

template <int Tones>
void equalise_tones(const signal& samples,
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
    const auto prior_variance = [&](int symbol, int chip) {
        return symbol < 0 || symbol == count ? power : prior.variance[symbol * Tones + chip];
    };
    for (int symbol = -1; symbol <= count; ++symbol) {
        for (int chip = 0; chip < Tones; ++chip) {
            rows[symbol].own.set(chip, chip, noise / prior_variance(symbol, chip));
            if (symbol >= 0 && symbol < count) {
                rows[symbol].mean.set(chip, 0, prior.mean[symbol * Tones + chip]);
            }
        }
    }

    const auto dft = unitary_dft<Tones>();
    window_bins transform;
    std::array<sample, window_size> scratch;
    std::array<sample, bins> heard;
    for_each_overlap(windows, layout, -1, count, [&](const window& at, int symbol, int touched) {
        const sample* in = samples.read(std::ceil(at.start), window_size, scratch.data());
        transform.analyse(at, in, heard.data());
        matrix<bins, 1> residual;
        for (int bin = 0; bin < bins; ++bin) {
            residual.set(bin, 0, heard[bin]);
        }
        matrix<bins, Tones> blocks[2];
        for (int i = 0; i < touched; ++i) {
            blocks[i] = response<Tones>(at, layout, symbol + i) * dft;
            residual.add(blocks[i], rows[symbol + i].mean, -1);
        }
        for (int i = 0; i < touched; ++i) {
            const auto adjoint = blocks[i].adjoint();
            rows[symbol + i].own.add(adjoint, blocks[i]);
            rows[symbol + i].right.add(adjoint, residual);
            if (i + 1 < touched) {
                rows[symbol].next.add(adjoint, blocks[1]);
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
        for (int chip = 0; chip < Tones; ++chip) {
            const float before = prior_variance(symbol, chip);
            const float after = std::clamp(noise * row.own.re[chip][chip], before * 1e-6f, before);
            const float bias = std::max(1 - after / before, 1e-5f);
            estimate[symbol * Tones + chip] = row.mean(chip, 0) + row.right(chip, 0) / bias;
            variance[symbol * Tones + chip] = after / bias;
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

} // namespace

void equalise(const signal& samples,
              const window_list& windows,
              const symbol_layout& layout,
              const beliefs& prior,
              float power,
              float noise,
              sample* estimate,
              float* variance)
{
    const auto run = layout.tones == 1   ? equalise_tones<1>
                     : layout.tones == 3 ? equalise_tones<3>
                     : layout.tones == 6 ? equalise_tones<6>
                                         : equalise_tones<12>;
    run(samples, windows, layout, prior, power, noise, estimate, variance);
}

void modulate_through(const window_list& windows,
                      const symbol_layout& layout,
                      const sample* values,
                      sample* out,
                      std::ptrdiff_t count)
{
    const auto run = layout.tones == 1   ? modulate_tones<1>
                     : layout.tones == 3 ? modulate_tones<3>
                     : layout.tones == 6 ? modulate_tones<6>
                                         : modulate_tones<12>;
    run(windows, layout, values, out, count);
}

} // namespace gr::nbiot::lte
