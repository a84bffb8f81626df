// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/weighted_sum.h"

// The loops are left to the compiler, once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/weighted_sum.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

template <bool Adds>
HWY_INLINE void
weigh_row(const float* HWY_RESTRICT in, sample weight, int count, float* HWY_RESTRICT out)
{
    const float re = weight.real(), im = weight.imag();
    for (int at = 0; at < 2 * count; at += 2) {
        const float real = re * in[at] - im * in[at + 1], imaginary = re * in[at + 1] + im * in[at];
        out[at] = Adds ? out[at] + real : real;
        out[at + 1] = Adds ? out[at + 1] + imaginary : imaginary;
    }
}

void sum_rows(const float* in, int stride, const sample* weights, int rows, int count, float* out)
{
    weigh_row<false>(in, weights[0], count, out);
    for (int row = 1; row < rows; ++row) {
        weigh_row<true>(in + 2 * row * stride, weights[row], count, out);
    }
}

} // namespace
} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte {

HWY_EXPORT(sum_rows);

void weighted_sum(
    const sample* first_row, int stride, const sample* weights, int rows, int count, sample* out)
{
    HWY_DYNAMIC_DISPATCH(sum_rows)(reinterpret_cast<const float*>(first_row),
                                   stride,
                                   weights,
                                   rows,
                                   count,
                                   reinterpret_cast<float*>(out));
}

} // namespace gr::nbiot::lte
#endif
