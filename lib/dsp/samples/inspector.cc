// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/samples/inspector.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/samples/inspector.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::samples::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! Widens [low, high] to hold the values. False if one is not finite; the range is then void.
bool widen_range(const float* values, size_t count, float& low, float& high)
{
    constexpr hn::ScalableTag<float> d;
    auto lows = hn::Set(d, low), highs = hn::Set(d, high), poison = hn::Zero(d);
    size_t i = 0;
    for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
        const auto value = hn::LoadU(d, values + i);
        lows = hn::Min(lows, value);
        highs = hn::Max(highs, value);
        poison = hn::Or(poison, hn::Sub(value, value)); // NaN unless the value is finite
    }
    low = hn::GetLane(hn::MinOfLanes(d, lows));
    high = hn::GetLane(hn::MaxOfLanes(d, highs));
    bool finite = hn::AllTrue(d, hn::Eq(poison, poison));
    for (; i < count; i++) {
        low = std::min(low, values[i]);
        high = std::max(high, values[i]);
        finite &= std::isfinite(values[i]);
    }
    return finite;
}

} // namespace gr::nbiot::samples::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::samples {

HWY_EXPORT(widen_range);

void inspector::clean(std::complex<float>* samples, size_t count)
{
    constexpr size_t block_size = 1024;
    count_zero_runs(samples, count);
    for (size_t first = 0; first < count; first += block_size) {
        clean_block(samples + first, std::min(block_size, count - first));
    }
    d_samples += count;
}

void inspector::count_zero_runs(const std::complex<float>* samples, size_t count)
{
    const auto is_zero = [samples](size_t i) { return samples[i] == 0.0f; };
    for (size_t i = 0; i < count;) {
        if (is_zero(i)) {
            d_zero_run++;
            i++;
            continue;
        }
        d_zeros = zeros();
        d_zero_run = 0;
        // A run that counts covers one of these probes, or the last sample.
        size_t next = std::min<size_t>(i + shortest_zero_run, count);
        while (next < count && !is_zero(next)) {
            next = std::min<size_t>(next + shortest_zero_run, count);
        }
        while (is_zero(next - 1)) {
            next--;
        }
        i = next;
    }
}

void inspector::clean_block(std::complex<float>* samples, size_t count)
{
    const float* values = reinterpret_cast<const float*>(samples);
    float low = 0, high = 0;
    while (!HWY_DYNAMIC_DISPATCH(widen_range)(values, 2 * count, low, high)) {
        for (size_t i = 0; i < count; i++) {
            if (!std::isfinite(samples[i].real()) || !std::isfinite(samples[i].imag())) {
                samples[i] = 0;
                d_non_finite++;
            }
        }
        low = high = 0;
    }
    const auto update = [&](extreme& known, float found, float sign) {
        if (found > known.value) {
            known = { found, 0 };
        }
        if (found == known.value) {
            known.count += std::count(values, values + 2 * count, sign * found);
        }
    };
    update(d_highest, high, 1);
    update(d_lowest, -low, -1);
}

} // namespace gr::nbiot::samples
#endif
