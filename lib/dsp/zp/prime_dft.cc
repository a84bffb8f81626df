// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/prime_dft.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/zp/prime_dft.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::zp::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

//! Transforms the columns from `first` on, `Width` vectors at a time. Returns the first not done.
template <int Width, typename Tag>
int transform_strips(Tag d, const prime_dft& plan, const cf* in, cf* out, int first)
{
    constexpr int lanes = hn::MaxLanes(Tag());
    constexpr int strip = Width * lanes / 2;
    const int pairs = plan.rows / 2;
    const auto at = [&](auto* matrix, int row) { return matrix + row * plan.columns + first; };
    HWY_ALIGN cf sums[prime_dft::max_rows / 2][strip];
    HWY_ALIGN cf differences[prime_dft::max_rows / 2][strip];
    const auto load = [&](const cf* row, int part) {
        return hn::LoadU(d, reinterpret_cast<const float*>(row) + part * lanes);
    };
    const auto store = [&](hn::Vec<Tag> value, cf* row, int part) {
        hn::StoreU(value, d, reinterpret_cast<float*>(row) + part * lanes);
    };

    for (; first + strip <= plan.columns; first += strip) {
        for (int part = 0; part < Width; ++part) {
            auto total = load(at(in, 0), part);
            for (int n = 0; n < pairs; ++n) {
                const auto upper = load(at(in, n + 1), part);
                const auto lower = load(at(in, plan.rows - 1 - n), part);
                store(upper + lower, sums[n], part);
                store(upper - lower, differences[n], part);
                total += upper + lower;
            }
            store(total, at(out, 0), part);
        }
        for (int k = 0; k < pairs; ++k) {
            hn::Vec<Tag> even[Width], odd[Width];
            for (int part = 0; part < Width; ++part) {
                even[part] = load(at(in, 0), part);
                odd[part] = hn::Zero(d);
            }
            for (int n = 0; n < pairs; ++n) {
                const cf factor = plan.factors[k * pairs + n];
                const auto cosine = hn::Set(d, factor.real()), sine = hn::Set(d, factor.imag());
                for (int part = 0; part < Width; ++part) {
                    even[part] = hn::MulAdd(cosine, load(sums[n], part), even[part]);
                    odd[part] = hn::MulAdd(sine, load(differences[n], part), odd[part]);
                }
            }
            for (int part = 0; part < Width; ++part) {
#if HWY_TARGET == HWY_SCALAR
                const auto turned = part % 2 ? odd[part ^ 1] : hn::Neg(odd[part ^ 1]);
#else
                const auto swapped = hn::Reverse2(d, odd[part]);
                const auto turned = hn::OddEven(swapped, hn::Neg(swapped));
#endif
                store(even[part] + turned, at(out, k + 1), part);
                store(even[part] - turned, at(out, plan.rows - 1 - k), part);
            }
        }
    }
    return first;
}

} // namespace

void transform_columns(const prime_dft& plan, const cf* in, cf* out)
{
#if HWY_TARGET == HWY_SCALAR
    transform_strips<2>(hn::ScalableTag<float>(), plan, in, out, 0);
#else
    const int done = transform_strips<3>(hn::ScalableTag<float>(), plan, in, out, 0);
    transform_strips<1>(hn::CappedTag<float, 2>(), plan, in, out, done);
#endif
}

} // namespace gr::nbiot::zp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::zp {

HWY_EXPORT(transform_columns);

prime_dft::prime_dft(int rows, int columns, int sign) : rows(rows), columns(columns)
{
    for (int k = 1; k <= rows / 2; ++k) {
        for (int n = 1; n <= rows / 2; ++n) {
            factors.emplace_back(std::polar(1.0, sign * two_pi * k * n / rows));
        }
    }
}

void prime_dft::transform(const cf* in, cf* out) const
{
    HWY_DYNAMIC_DISPATCH(transform_columns)(*this, in, out);
}

} // namespace gr::nbiot::zp
#endif
