// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/wideband.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/wideband.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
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

float accumulate_powers(const sample* HWY_RESTRICT values, int count, float* HWY_RESTRICT sums)
{
    constexpr int run = 16;
    float totals[run] = {};
    const auto add = [&](int index, int lane) {
        const float own = power(values[index]);
        sums[index] += own;
        totals[lane] += own;
    };
    int done = 0;
    for (; done + run <= count; done += run) {
#pragma GCC unroll 1
        for (int lane = 0; lane < run; ++lane) {
            add(done + lane, lane);
        }
    }
    for (; done < count; ++done) {
        add(done, 0);
    }
    return std::accumulate(totals, totals + run, 0.0f);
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
} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte {

HWY_EXPORT(add_block);
HWY_EXPORT(accumulate_powers);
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

mixed_dft::mixed_dft(const signal& mixer)
    : d_mixer(mixer), d_dft(mixer.size), d_mixed(mixer.size), d_bins(mixer.size)
{
}

const sample* mixed_dft::bins(const signal& samples, int64_t start)
{
    const sample* in = samples.read(start, d_mixer.size, d_bins.data());
    volk_32fc_x2_multiply_32fc(d_mixed.data(), in, d_mixer.data, d_mixer.size);
    // The next symbol is usually wanted next, and can come from memory during the transform.
    const int64_t end = std::min(start + d_mixer.size * 29 / 14, int64_t{ samples.size });
    for (auto n = std::max<int64_t>(start + d_mixer.size * 15 / 14, 0); n < end;
         n += 64 / sizeof(sample)) {
        __builtin_prefetch(samples.data + n, 0, 2);
    }
    d_dft.forward(d_mixed.data(), d_bins.data());
    return d_bins.data();
}

float add_powers(const sample* values, int count, float* sums)
{
    return HWY_DYNAMIC_DISPATCH(accumulate_powers)(values, count, sums);
}

void remove_band(const signal& samples, double low, double high, sample* out)
{
    const int size = zp::quick_dft_size(samples.size);
    zp::dft transform(size);
    zp::buffer time(size), bins(size);
    std::copy_n(samples.data, samples.size, time.begin());
    transform.forward(time.data(), bins.data());
    for (auto bin = std::lround(low * size); bin < std::lround(high * size); ++bin) {
        bins[(bin % size + size) % size] = 0;
    }
    transform.inverse(bins.data(), time.data());
    std::transform(time.data(),
                   time.data() + samples.size,
                   out,
                   [scale = 1.0f / size](sample value) { return value * scale; });
}

} // namespace gr::nbiot::lte
#endif
