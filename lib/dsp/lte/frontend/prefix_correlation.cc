// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/prefix_correlation.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/frontend/prefix_correlation.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::frontend::HWY_NAMESPACE {
namespace {

using namespace cells;

//! In 16 running sums, which the compiler may keep in a vector.
HWY_INLINE float slot_sum(const float* values)
{
    float sums[16] = {};
    for (int first = 0; first < slot; first += 16) {
#pragma GCC unroll 1
        for (int lane = 0; lane < 16; ++lane) {
            sums[lane] += values[first + lane];
        }
    }
    return std::accumulate(sums, sums + 16, 0.0f);
}

//! Each value becomes the sum of `Count` that lie `Step` apart round the slot, times the scale.
template <int Count, int Step>
HWY_INLINE void comb(float* values, float less = 0, float scale = 1)
{
    std::memcpy(values + slot, values, Count * Step * sizeof(float));
    for (int cell = 0; cell < slot; ++cell) {
        float sum = -less;
        for (int tooth = 0; tooth < Count; ++tooth) {
            sum += values[cell + tooth * Step];
        }
        values[cell] = sum * scale;
    }
}

void correlate(const std::vector<signal>& antennas,
               int first,
               unsigned size,
               float* HWY_RESTRICT magnitudes,
               subframe_means& means)
{
    alignas(64) float taken[2 * (subframe + useful)], re[2 * slot], im[2 * slot], powers[slot];
    for (float* sums : { +re, +im, +powers }) {
        std::fill_n(sums, slot, 0);
    }
    for (const signal& samples : antennas) {
        const float* x = reinterpret_cast<const float*>(samples.data + first);
        if (size != useful) {
            // One sample a cell is enough: aliasing does not change a correlation.
            for (unsigned cell = 0; cell < subframe + useful; ++cell) {
                const unsigned nearest = (cell * size + useful / 2) / useful;
                std::memcpy(taken + 2 * cell, x + 2 * nearest, sizeof(sample));
            }
            x = taken;
        }
        for (const float* early : { x, x + 2 * slot }) {
            const float* late = early + 2 * useful;
            for (int cell = 0; cell < slot; ++cell) {
                const float a = early[2 * cell], b = early[2 * cell + 1];
                const float c = late[2 * cell], d = late[2 * cell + 1];
                re[cell] += c * a + d * b;
                im[cell] += d * a - c * b;
                powers[cell] += a * a + b * b + c * c + d * d;
            }
        }
    }
    means = { sample(slot_sum(re), slot_sum(im)) / float(subframe),
              slot_sum(powers) / 2 / subframe };
    const float scale = 1 / (2 * symbols_per_slot * prefix * means.power + tiny);
    for (float* part : { +re, +im }) {
        // A steady carrier correlates at every time alike.
        comb<prefix, 1>(part,
                        2 * prefix * (part == re ? means.product.real() : means.product.imag()));
        comb<symbols_per_slot, symbol>(part, 0, scale);
    }
    // The first prefix's last 9 cells start one cell into the slot.
    re[slot] = re[0];
    im[slot] = im[0];
    for (int cell = 0; cell < slot; ++cell) {
        magnitudes[cell] = std::sqrt(re[cell + 1] * re[cell + 1] + im[cell + 1] * im[cell + 1]);
    }
}

} // namespace
} // namespace gr::nbiot::lte::frontend::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte::frontend {

HWY_EXPORT(correlate);

subframe_means
correlate_prefixes(const std::vector<signal>& antennas, int first, int fft_size, float* magnitudes)
{
    subframe_means means;
    HWY_DYNAMIC_DISPATCH(correlate)(antennas, first, fft_size, magnitudes, means);
    return means;
}

} // namespace gr::nbiot::lte::frontend
#endif
