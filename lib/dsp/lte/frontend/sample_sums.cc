// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/sample_sums.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/frontend/sample_sums.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::frontend::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

HWY_INLINE bool is_zero(const sample& value)
{
    uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits == 0;
}

//! Few enough samples for a float to hold their sum.
void add_block(const sample* samples, int count, sample_sums& sums)
{
    constexpr hn::CappedTag<float, 8> d;
    constexpr int lanes = hn::MaxLanes(d);
    const auto* parts = reinterpret_cast<const float*>(samples);
    auto first = hn::Zero(d), second = first, peak = first;
    int done = 0;
    for (; done + lanes <= count; done += lanes) {
        const auto a = hn::LoadU(d, parts + 2 * done), b = hn::LoadU(d, parts + 2 * done + lanes);
        first = hn::Add(first, a);
        second = hn::Add(second, b);
        peak = hn::Max(peak, hn::Max(hn::Abs(a), hn::Abs(b)));
    }
    float totals[2 * lanes];
    hn::StoreU(first, d, totals);
    hn::StoreU(second, d, totals + lanes);
    for (int lane = 0; lane < lanes; ++lane) {
        sums.sum += std::complex<double>(totals[2 * lane], totals[2 * lane + 1]);
    }
    sums.peak = std::max(sums.peak, hn::GetLane(hn::MaxOfLanes(d, peak)));
    for (; done < count; ++done) {
        sums.sum += samples[done];
        sums.peak =
            std::max({ sums.peak, std::abs(samples[done].real()), std::abs(samples[done].imag()) });
    }
    int zeros = 0;
    for (int index = 0; index < count; ++index) {
        zeros += is_zero(samples[index]);
    }
    sums.nonzero += count - zeros;
}

void subtract(const sample* HWY_RESTRICT samples,
              std::ptrdiff_t count,
              sample dc,
              sample* HWY_RESTRICT out)
{
    for (std::ptrdiff_t index = 0; index < count; ++index) {
        out[index] = samples[index] - dc;
    }
    int64_t zeros = 0;
    for (std::ptrdiff_t index = 0; index < count; ++index) {
        zeros += is_zero(samples[index]);
    }
    for (std::ptrdiff_t index = 0; zeros && index < count; ++index) {
        out[index] = is_zero(samples[index]) ? 0 : out[index];
    }
}

} // namespace
} // namespace gr::nbiot::lte::frontend::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte::frontend {

HWY_EXPORT(add_block);
HWY_EXPORT(subtract);

constexpr std::ptrdiff_t block_size = 1024;

sample_sums sum_up(const signal& samples)
{
    sample_sums sums{};
    for (std::ptrdiff_t first = 0; first < samples.size; first += block_size) {
        HWY_DYNAMIC_DISPATCH(add_block)(
            samples.data + first, std::min(block_size, samples.size - first), sums);
    }
    return sums;
}

void remove_dc(const signal& samples, sample dc, sample* out)
{
    for (std::ptrdiff_t first = 0; first < samples.size; first += block_size) {
        HWY_DYNAMIC_DISPATCH(subtract)(
            samples.data + first, std::min(block_size, samples.size - first), dc, out + first);
    }
}

} // namespace gr::nbiot::lte::frontend
#endif
