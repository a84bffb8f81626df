// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/qam.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/pusch/qam.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::pusch::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::CappedTag<float, 8> d;
using floats = hn::Vec<decltype(d)>;

//! One axis, in units that put the levels at 0, 1, 2 and so on. Only the nearest four count.
struct axis {
    float spacing, middle, sharpness;
    int levels;

    axis(int levels, float noise)
        : spacing(std::sqrt(6.0f / (levels * levels - 1))),
          middle((levels - 1) / 2.0f),
          sharpness(spacing * spacing / noise),
          levels(levels)
    {
    }

    //! The nearest level, the error from it, and Σ w·k^i for the levels k steps from it, where w
    //! is the likelihood against the nearest's.
    struct moments {
        floats nearest, error, sums[3];
    };

    HWY_INLINE moments weigh(floats value) const
    {
        const floats zero = hn::Zero(d), one = hn::Set(d, 1), top = hn::Set(d, levels - 1);
        const floats place = hn::MulAdd(value, hn::Set(d, 1 / spacing), hn::Set(d, middle));
        const floats nearest = hn::Min(hn::Max(hn::Round(place), zero), top);
        moments own{ nearest, hn::Sub(place, nearest), { one, zero, zero } };
        // The other three in order of distance. Beyond the outermost level, all lie inwards.
        const floats beyond = hn::Sub(place, hn::Min(hn::Max(place, zero), top));
        const floats towards = hn::CopySign(one, hn::NegMulAdd(hn::Set(d, 2), beyond, own.error));
        for (int index = 0; index < (levels == 2 ? 1 : 3); ++index) {
            const floats step = hn::Mul(towards, hn::Set(d, index == 1 ? -1 : 1 + index / 2));
            const floats level = hn::Add(nearest, step);
            const floats exponent = hn::Mul(hn::Mul(step, hn::Set(d, sharpness)),
                                            hn::MulSub(hn::Set(d, 2), own.error, step));
            const auto counts = hn::And(hn::And(hn::Ge(level, zero), hn::Le(level, top)),
                                        hn::Gt(exponent, hn::Set(d, -12)));
            if (hn::AllFalse(d, counts)) {
                continue;
            }
            const floats weight =
                hn::IfThenElseZero(counts, hn::Exp(d, hn::IfThenElseZero(counts, exponent)));
            own.sums[0] = hn::Add(own.sums[0], weight);
            own.sums[1] = hn::MulAdd(weight, step, own.sums[1]);
            own.sums[2] = hn::MulAdd(weight, hn::Mul(step, step), own.sums[2]);
        }
        return own;
    }
};

float decide(const float* values, int count, int levels, float noise, float* means)
{
    const axis scale(levels, noise);
    floats variance = hn::Zero(d);
    for (int at = 0; at < count; at += hn::Lanes(d)) {
        const auto [nearest, error, sums] = scale.weigh(hn::LoadU(d, values + at));
        const floats inverse = hn::Div(hn::Set(d, 1), sums[0]), shift = hn::Mul(sums[1], inverse);
        variance = hn::Add(variance, hn::NegMulAdd(shift, shift, hn::Mul(sums[2], inverse)));
        const floats place = hn::Sub(hn::Add(nearest, shift), hn::Set(d, scale.middle));
        hn::StoreU(hn::Mul(place, hn::Set(d, scale.spacing)), d, means + at);
    }
    return hn::GetLane(hn::SumOfLanes(d, variance)) * scale.spacing * scale.spacing * 2 / count;
}

float weigh(const float* values, int count, int levels, float noise)
{
    // No value counts as more than 3.5 standard deviations off, since distortion has long tails.
    const floats furthest = hn::Set(d, 6);
    const axis scale(levels, noise);
    floats sum = hn::Zero(d);
    for (int at = 0; at < count; at += hn::Lanes(d)) {
        const floats value = hn::LoadU(d, values + at);
        const auto [nearest, error, sums] = scale.weigh(value);
        const floats distance = hn::Mul(hn::Mul(error, error), hn::Set(d, scale.sharpness));
        sum = hn::Add(sum, hn::Sub(hn::Log(d, sums[0]), hn::Min(distance, furthest)));
        const floats gaussian = hn::Mul(hn::Mul(value, value), hn::Set(d, 1 / (1 + noise)));
        sum = hn::Add(sum, hn::Min(gaussian, furthest));
    }
    return hn::GetLane(hn::SumOfLanes(d, sum)) +
           count * std::log(std::sqrt(1 + 1 / noise) / levels);
}

} // namespace
} // namespace gr::nbiot::lte::pusch::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte::pusch {

HWY_EXPORT(decide);
HWY_EXPORT(weigh);

float soft_decide(const sample* points, int count, int levels, float noise, sample* means)
{
    return HWY_DYNAMIC_DISPATCH(decide)(reinterpret_cast<const float*>(points),
                                        2 * count,
                                        levels,
                                        noise,
                                        reinterpret_cast<float*>(means));
}

float constellation_llr(const sample* points, int count, int levels, float noise)
{
    return HWY_DYNAMIC_DISPATCH(weigh)(
        reinterpret_cast<const float*>(points), 2 * count, levels, noise);
}

} // namespace gr::nbiot::lte::pusch
#endif
