// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/whitened_bins.h"

#include "dsp/zp/lte_channel.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/zp_link/whitened_bins.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::zp::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

//! One symbol's products with so many rows of weights.
template <int Rows>
HWY_INLINE void products(const cf* symbol, const cf* weights, int size, cf* out)
{
    cf sums[Rows];
    int done = 0;
#if HWY_TARGET != HWY_SCALAR
    constexpr hn::CappedTag<float, 8> d;
    const auto load = [d](const cf* at) {
        return hn::LoadU(d, reinterpret_cast<const float*>(at));
    };
    hn::Vec<decltype(d)> direct[Rows], crossed[Rows];
    for (int row = 0; row < Rows; ++row) {
        direct[row] = crossed[row] = hn::Zero(d);
    }
    for (const int step = hn::Lanes(d) / 2; done + step <= size; done += step) {
        const auto x = load(symbol + done), swapped = hn::Reverse2(d, x);
        for (int row = 0; row < Rows; ++row) {
            const auto own = load(weights + row * size + done);
            direct[row] = hn::MulAdd(x, own, direct[row]);
            crossed[row] = hn::MulAdd(swapped, own, crossed[row]);
        }
    }
    for (int row = 0; row < Rows; ++row) {
        const auto real = hn::OddEven(hn::Neg(direct[row]), direct[row]);
        sums[row] = { hn::GetLane(hn::SumOfLanes(d, real)),
                      hn::GetLane(hn::SumOfLanes(d, crossed[row])) };
    }
#endif
    for (int row = 0; row < Rows; ++row) {
        for (int n = done; n < size; ++n) {
            sums[row] += symbol[n] * weights[row * size + n];
        }
        out[row] = sums[row];
    }
}

void multiply(const cf* samples, size_t symbols, int size, const cf* weights, int rows, cf* out)
{
    for (size_t symbol = 0; symbol < symbols; ++symbol, samples += size, out += rows) {
        int row = 0;
        for (; row + 3 <= rows; row += 3) {
            products<3>(samples, weights + row * size, size, out + row);
        }
        for (; row < rows; ++row) {
            products<1>(samples, weights + row * size, size, out + row);
        }
    }
}

} // namespace
} // namespace gr::nbiot::zp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::zp {

HWY_EXPORT(multiply);

void whitened_bins(
    canceller& whitener, const cf* samples, size_t symbols, int size, support run, cf* out)
{
    buffer weights(run.tones * size);
    for (int tone = 0; tone < run.tones; ++tone) {
        cf* row = &weights[tone * size];
        row[run.first_bin + tone] = 1;
        whitener.whiten(row, row);
    }
    for (cf& weight : weights) {
        weight = std::conj(weight);
    }
    to_spectra(weights.data(), run.tones, size, weights.data());
    HWY_DYNAMIC_DISPATCH(multiply)(samples, symbols, size, weights.data(), run.tones, out);
}

} // namespace gr::nbiot::zp
#endif
