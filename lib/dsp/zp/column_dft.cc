// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/column_dft.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/zp/column_dft.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::zp::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

//! One prime-length DFT of the columns that fill `Width` vectors: all outputs, or one parity's.
template <int Width, typename Tag>
void transform_strip(Tag d, const column_dft& plan, const cf* in, cf* out, int parity)
{
    constexpr int lanes = hn::MaxLanes(Tag());
    const int prime = plan.prime, pairs = prime / 2, columns = plan.columns;
    const bool doubled = plan.rows > prime;
    const auto load = [&](int row, int part) {
        return hn::LoadU(d, reinterpret_cast<const float*>(in + row * columns) + part * lanes);
    };
    const auto sign = hn::Set(d, parity ? -1.0f : 1.0f);
    const auto term = [&](int n, int part) {
        if (!doubled) {
            return load(n, part);
        }
        const int partner = n <= pairs ? 2 * n + prime : 2 * n - prime;
        return hn::MulAdd(sign, load(partner, part), load(2 * n, part));
    };
    const auto store = [&](hn::Vec<Tag> value, int k, int part) {
        const int row = doubled && k % 2 != parity ? k + prime : k;
        hn::StoreU(value, d, reinterpret_cast<float*>(out + row * columns) + part * lanes);
    };

    hn::Vec<Tag> first[Width];
    hn::Vec<Tag> sums[column_dft::max_prime / 2][Width];
    hn::Vec<Tag> differences[column_dft::max_prime / 2][Width];
    for (int part = 0; part < Width; ++part) {
        auto total = first[part] = term(0, part);
        for (int n = 0; n < pairs; ++n) {
            const auto upper = term(n + 1, part), lower = term(prime - 1 - n, part);
            sums[n][part] = upper + lower;
            differences[n][part] = upper - lower;
            total += upper + lower;
        }
        store(total, 0, part);
    }
    const cf* factor = plan.factors.data();
    for (int k = 1; k <= pairs; ++k) {
        hn::Vec<Tag> even[Width], odd[Width];
        for (int part = 0; part < Width; ++part) {
            even[part] = first[part];
            odd[part] = hn::Zero(d);
        }
        for (int n = 0; n < pairs; ++n, ++factor) {
            const auto cosine = hn::Set(d, factor->real()), sine = hn::Set(d, factor->imag());
            for (int part = 0; part < Width; ++part) {
                even[part] = hn::MulAdd(cosine, sums[n][part], even[part]);
                odd[part] = hn::MulAdd(sine, differences[n][part], odd[part]);
            }
        }
        for (int part = 0; part < Width; ++part) {
#if HWY_TARGET == HWY_SCALAR
            const auto rotated = part % 2 ? odd[part ^ 1] : hn::Neg(odd[part ^ 1]);
#else
            const auto swapped = hn::Reverse2(d, odd[part]);
            const auto rotated = hn::OddEven(swapped, hn::Neg(swapped));
#endif
            store(even[part] + rotated, k, part);
            store(even[part] - rotated, prime - k, part);
        }
    }
}

//! Transforms whole strips of columns from `first` on. Returns the first column not done.
template <int Width, typename Tag>
int transform_strips(Tag d, const column_dft& plan, const cf* in, cf* out, int first)
{
    constexpr int strip = Width * hn::MaxLanes(Tag()) / 2;
    for (; first + strip <= plan.columns; first += strip) {
        for (int parity = 0; parity < plan.rows / plan.prime; ++parity) {
            transform_strip<Width>(d, plan, in + first, out + first, parity);
        }
    }
    return first;
}

} // namespace

void transform_columns(const column_dft& plan, const cf* in, cf* out)
{
#if HWY_TARGET == HWY_SCALAR
    transform_strips<2>(hn::ScalableTag<float>(), plan, in, out, 0);
#else
    // Three vectors of eight hold the default symbol's 12 columns, which wider ones would overrun.
    int done = transform_strips<3>(hn::CappedTag<float, 8>(), plan, in, out, 0);
    done = transform_strips<1>(hn::CappedTag<float, 8>(), plan, in, out, done);
    transform_strips<1>(hn::CappedTag<float, 2>(), plan, in, out, done);
#endif
}

} // namespace gr::nbiot::zp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::zp {

HWY_EXPORT(transform_columns);

column_dft::column_dft(int rows, int columns, int sign)
    : rows(rows), columns(columns), prime(rows % 2 ? rows : rows / 2)
{
    for (int k = 1; k <= prime / 2; ++k) {
        for (int n = 1; n <= prime / 2; ++n) {
            factors.emplace_back(std::polar(1.0, sign * two_pi * k * n / prime));
        }
    }
}

void column_dft::transform(const cf* in, cf* out) const
{
    HWY_DYNAMIC_DISPATCH(transform_columns)(*this, in, out);
}

} // namespace gr::nbiot::zp
#endif
