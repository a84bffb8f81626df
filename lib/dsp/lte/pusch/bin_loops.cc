// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/bin_loops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/pusch/bin_loops.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::pusch::HWY_NAMESPACE {
namespace {

void weigh_bins(
    int count, const float* noise, float excess, const float* g, float v, float* HWY_RESTRICT w)
{
    for (int k = 0; k < count; ++k) {
        w[k] = 1 / (noise[k] + excess + g[k] * g[k] * v);
    }
}

void add_matched(int count,
                 const float* w,
                 const sample* m,
                 sample turn,
                 const sample* y,
                 sample* HWY_RESTRICT sums)
{
    for (int k = 0; k < count; ++k) {
        sums[k] += conj(m[k]) * y[k] * turn * w[k];
    }
}

void add_weighted_powers(int count, const float* w, const sample* m, float* HWY_RESTRICT sums)
{
    for (int k = 0; k < count; ++k) {
        sums[k] += w[k] * power(m[k]);
    }
}

void start_errors(int count,
                  sample turn,
                  const sample* combiner,
                  const sample* y,
                  const float* g,
                  const sample* m,
                  sample* HWY_RESTRICT e)
{
    for (int k = 0; k < count; ++k) {
        e[k] = combiner[k] * y[k] * turn - m[k] * g[k];
    }
}

void add_antenna(
    int count, sample turn, const sample* combiner, const sample* y, sample* HWY_RESTRICT e)
{
    for (int k = 0; k < count; ++k) {
        e[k] += combiner[k] * y[k] * turn;
    }
}

void move_means(int count,
                float a,
                const sample* decided,
                float b,
                const sample* linear,
                float c,
                const float* g,
                sample* HWY_RESTRICT m,
                sample* HWY_RESTRICT e)
{
    for (int k = 0; k < count; ++k) {
        const sample change = decided[k] * a - linear[k] * b - m[k] * c;
        m[k] += change;
        e[k] -= change * g[k];
    }
}

void rotate(const sample* in, int count, sample first, double turns, sample* out)
{
    constexpr int prb = 12;
    const std::complex<double> step = phasor(turns);
    std::complex<double> stride = 1, turn = first;
    sample within[prb];
    for (int k = 0; k < prb; ++k, stride *= step) {
        within[k] = sample(stride);
    }
    for (int low = 0; low < count; low += prb, turn *= stride) {
        const sample own(turn);
#pragma GCC ivdep
#pragma GCC unroll 1
        for (int k = 0; k < prb; ++k) {
            out[low + k] = in[low + k] * (within[k] * own);
        }
    }
}

} // namespace
} // namespace gr::nbiot::lte::pusch::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte::pusch {

HWY_EXPORT(weigh_bins);
HWY_EXPORT(add_matched);
HWY_EXPORT(add_weighted_powers);
HWY_EXPORT(start_errors);
HWY_EXPORT(add_antenna);
HWY_EXPORT(move_means);
HWY_EXPORT(rotate);

void weigh_bins(int count, const float* noise, float excess, const float* g, float v, float* w)
{
    HWY_DYNAMIC_DISPATCH(weigh_bins)(count, noise, excess, g, v, w);
}

void add_matched(
    int count, const float* w, const sample* m, sample turn, const sample* y, sample* sums)
{
    HWY_DYNAMIC_DISPATCH(add_matched)(count, w, m, turn, y, sums);
}

void add_weighted_powers(int count, const float* w, const sample* m, float* sums)
{
    HWY_DYNAMIC_DISPATCH(add_weighted_powers)(count, w, m, sums);
}

void start_errors(int count,
                  sample turn,
                  const sample* combiner,
                  const sample* y,
                  const float* g,
                  const sample* m,
                  sample* e)
{
    HWY_DYNAMIC_DISPATCH(start_errors)(count, turn, combiner, y, g, m, e);
}

void add_antenna(int count, sample turn, const sample* combiner, const sample* y, sample* e)
{
    HWY_DYNAMIC_DISPATCH(add_antenna)(count, turn, combiner, y, e);
}

void move_means(int count,
                float a,
                const sample* decided,
                float b,
                const sample* linear,
                float c,
                const float* g,
                sample* m,
                sample* e)
{
    HWY_DYNAMIC_DISPATCH(move_means)(count, a, decided, b, linear, c, g, m, e);
}

void rotate(const sample* in, int count, sample first, double turns, sample* out)
{
    HWY_DYNAMIC_DISPATCH(rotate)(in, count, first, turns, out);
}

} // namespace gr::nbiot::lte::pusch
#endif
