// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/turbo_levels.h"

#include <algorithm>
#include <limits>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/npusch/turbo_levels.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::npusch::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

//! A block's soft values in whole runs, the last filled up with zeros.
class soft_runs
{
public:
    soft_runs(const float* soft, size_t count) : d_soft(soft), d_whole(count / level_run)
    {
        std::copy(soft + d_whole * level_run, soft + count, d_last);
    }

    size_t size() const { return d_whole + 1; }
    const float* operator[](size_t i) const
    {
        return i < d_whole ? d_soft + i * level_run : d_last;
    }

private:
    const float* d_soft;
    size_t d_whole;
    float d_last[level_run] = {};
};

//! Over the values that are neither 0 nor infinite nor NaN; 0 without any.
double mean_magnitude(const soft_runs& soft)
{
    constexpr hn::CappedTag<double, level_run> d;
    constexpr hn::Rebind<float, decltype(d)> narrow;
    const auto largest = hn::Set(d, std::numeric_limits<float>::max());
    // The same partial sums on every target, so that they round alike.
    HWY_ALIGN double sums[level_run];
    size_t used = 0;
    for (size_t first = 0; first < level_run; first += hn::Lanes(d)) {
        auto sum = hn::Zero(d);
        for (size_t i = 0; i < soft.size(); i++) {
            const auto size = hn::Abs(hn::PromoteTo(d, hn::LoadU(narrow, soft[i] + first)));
            const auto counts = hn::And(hn::Gt(size, hn::Zero(d)), hn::Le(size, largest));
            sum = hn::Add(sum, hn::IfThenElseZero(counts, size));
            used += hn::CountTrue(d, counts);
        }
        hn::Store(sum, d, sums + first);
    }
    return used ? std::accumulate(sums, sums + level_run, 0.0) / used : 0;
}

void quantise_runs(const float* values, size_t count, int16_t* levels)
{
    constexpr hn::CappedTag<float, level_run> d;
    constexpr hn::Rebind<int32_t, decltype(d)> wide;
    constexpr hn::Rebind<int16_t, decltype(d)> narrow;
    constexpr double largest = std::numeric_limits<float>::max();
    const soft_runs soft(values, count);
    const double mean = mean_magnitude(soft);
    const auto scale = hn::Set(d, mean > 0 ? std::min(mean_soft_level / mean, largest) : 1);
    const auto limit = hn::Set(d, soft_limit);
    for (size_t i = 0; i < soft.size(); i++) {
        for (size_t first = 0; first < level_run; first += hn::Lanes(d)) {
            const auto value = hn::LoadU(d, soft[i] + first);
            const auto scaled = hn::IfThenZeroElse(hn::IsNaN(value), hn::Mul(value, scale));
            const auto level = hn::Min(hn::Max(scaled, hn::Neg(limit)), limit);
            const auto away = hn::Add(level, hn::CopySign(hn::Set(d, 0.5f), level));
            hn::StoreU(hn::DemoteTo(narrow, hn::ConvertTo(wide, away)),
                       narrow,
                       levels + i * level_run + first);
        }
    }
}

} // namespace
} // namespace gr::nbiot::npusch::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::npusch {

HWY_EXPORT(quantise_runs);

void quantise(const float* soft, size_t count, int16_t* levels)
{
    HWY_DYNAMIC_DISPATCH(quantise_runs)(soft, count, levels);
}

} // namespace gr::nbiot::npusch
#endif
