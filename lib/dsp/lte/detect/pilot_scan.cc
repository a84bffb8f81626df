// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/detect/pilot_scan.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/detect/pilot_scan.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::CappedTag<float, most_lanes> d;
constexpr int lanes = hn::MaxLanes(d);

struct values {
    hn::Vec<decltype(d)> re, im;
};

HWY_INLINE values load(const float* at, int apart)
{
    return { hn::LoadU(d, at), hn::LoadU(d, at + apart) };
}

HWY_INLINE void store(const values& from, float* at, int apart)
{
    hn::StoreU(from.re, d, at);
    hn::StoreU(from.im, d, at + apart);
}

HWY_INLINE values plus(const values& a, const values& b)
{
    return { hn::Add(a.re, b.re), hn::Add(a.im, b.im) };
}
HWY_INLINE values minus(const values& a, const values& b)
{
    return { hn::Sub(a.re, b.re), hn::Sub(a.im, b.im) };
}

HWY_INLINE values times(const values& a, sample factor)
{
    const auto re = hn::Set(d, factor.real()), im = hn::Set(d, factor.imag());
    return { hn::NegMulAdd(a.im, im, hn::Mul(a.re, re)), hn::MulAdd(a.im, re, hn::Mul(a.re, im)) };
}

HWY_INLINE auto powers(const values& a) { return hn::MulAdd(a.re, a.re, hn::Mul(a.im, a.im)); }

//! The even values of two vectors, and the odd ones.
HWY_INLINE values unzipped(const values& pair)
{
#if HWY_TARGET == HWY_SCALAR
    return pair;
#else
    return { hn::ConcatEven(d, pair.im, pair.re), hn::ConcatOdd(d, pair.im, pair.re) };
#endif
}

//! Deals values out to two rows, or to four.
HWY_INLINE void deal(const float* in, int count, int rows, float* out)
{
    const int width = count / rows;
    for (int index = 0; rows == 2 && index < width; index += lanes) {
        store(unzipped(load(in + 2 * index, lanes)), out + index, width);
    }
    for (int index = 0; rows == 4 && index < width; index += lanes) {
        const values early = unzipped(load(in + 4 * index, lanes));
        const values late = unzipped(load(in + 4 * index + 2 * lanes, lanes));
        store(unzipped({ early.re, late.re }), out + index, 2 * width);
        store(unzipped({ early.im, late.im }), out + index + width, 2 * width);
    }
}

//! Sums of sample × conj(tap), in four parts so that no product waits for another.
struct tap_sums {
    values direct, crossed;

    HWY_INLINE tap_sums() : direct{ hn::Zero(d), hn::Zero(d) }, crossed(direct) {}

    HWY_INLINE void add(values x, sample tap)
    {
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
        // Or else GCC loads each of these unaligned vectors twice.
        asm("" : "+v"(x.re.raw), "+v"(x.im.raw));
#endif
        const auto re = hn::Set(d, tap.real()), im = hn::Set(d, tap.imag());
        direct = { hn::MulAdd(x.re, re, direct.re), hn::MulAdd(x.im, re, direct.im) };
        crossed = { hn::MulAdd(x.im, im, crossed.re), hn::NegMulAdd(x.re, im, crossed.im) };
    }
};

//! There are `step` × `width` samples. `work` holds twice as many, and may hold them in its second
//! half.
void correlate(const sample* samples,
               int width,
               int step,
               const sample* waveform,
               int length,
               int stride,
               float* work,
               float* out)
{
    // In the end each of the first `step` samples has a row of real parts and one of imaginary
    // parts, which go on with every `step`th sample.
    const float* phases = reinterpret_cast<const float*>(samples);
    for (int rows = 2 * step, pass = 0; rows > 1; rows /= 4, ++pass) {
        float* next = work + pass % 2 * 2 * step * width;
        deal(phases, 2 * step * width, std::min(rows, 4), next);
        phases = next;
    }
    for (int timing = 0; timing < stride; timing += 2 * lanes) {
        tap_sums early, late;
        for (int tap = 0; tap < length; tap += step) {
            const float* in = phases + timing + tap / step;
            for (int own = tap; own < std::min(tap + step, length); ++own, in += 2 * width) {
                early.add(load(in, width), waveform[own]);
                late.add(load(in + lanes, width), waveform[own]);
            }
        }
        store(plus(early.direct, early.crossed), out + timing, stride);
        store(plus(late.direct, late.crossed), out + timing + lanes, stride);
    }
}

constexpr int row_size = 2 * lanes;

//! All but the last stage of a transform down these rows, two stages at a time where it can.
void butterflies(float* rows, int size, const sample* twiddles, int stride)
{
    if (size == 4) {
        const values a = load(rows, lanes), b = load(rows + row_size, lanes);
        const values c = load(rows + 2 * row_size, lanes), e = load(rows + 3 * row_size, lanes);
        store(plus(a, c), rows, lanes);
        store(plus(b, e), rows + row_size, lanes);
        store(minus(a, c), rows + 2 * row_size, lanes);
        store({ hn::Sub(b.im, e.im), hn::Sub(e.re, b.re) }, rows + 3 * row_size, lanes);
    }
    if (size <= 4) {
        return;
    }
    const int quarter = size / 4, apart = quarter * row_size;
    for (int k = 0; k < quarter; ++k) {
        float* at = rows + k * row_size;
        const values a = load(at, lanes), b = load(at + apart, lanes);
        const values c = load(at + 2 * apart, lanes), e = load(at + 3 * apart, lanes);
        const values sum = plus(a, c), other_sum = plus(b, e), difference = minus(a, c);
        const values turned{ hn::Sub(b.im, e.im), hn::Sub(e.re, b.re) };
        store(plus(sum, other_sum), at, lanes);
        store(times(minus(sum, other_sum), twiddles[2 * k * stride]), at + apart, lanes);
        store(times(plus(difference, turned), twiddles[k * stride]), at + 2 * apart, lanes);
        store(times(minus(difference, turned), twiddles[3 * k * stride]), at + 3 * apart, lanes);
    }
    for (int part = 0; part < 4 && quarter > 2; ++part) {
        butterflies(rows + part * apart, quarter, twiddles, 4 * stride);
    }
}

//! The peak's frequency is left as a row of the transform, whose order is bit-reversed.
pilot_peak transform(const correlations& matched,
                     int first_slot,
                     int slots,
                     const sample* weights,
                     const sample* twiddles,
                     bool as_share,
                     float* work)
{
    const int branches = matched.branches();
    const auto row = [&](int branch, int index) {
        return work + row_size * (2 * slots * branch + index);
    };
    pilot_peak best{ -1, 0, 0 };
    for (int timing = 0; timing < matched.timings(); timing += lanes) {
        // The transform is padded to twice the length, so its first stage only copies and turns.
        auto total = hn::Set(d, tiny);
        for (int branch = 0; branch < branches; ++branch) {
            for (int slot = 0; slot < slots; ++slot) {
                const values x =
                    load(matched.at(branch, first_slot + slot) + timing, matched.stride());
                total = hn::Add(total, powers(x));
                store(times(x, weights[slot]), row(branch, slot), lanes);
                store(times(x, weights[slots + slot]), row(branch, slots + slot), lanes);
            }
            butterflies(row(branch, 0), slots, twiddles, 1);
            butterflies(row(branch, slots), slots, twiddles, 1);
        }
        auto most = hn::Zero(d), where = hn::Zero(d);
        for (int index = 0; index < 2 * slots; index += 2) {
            auto sum = hn::Zero(d), difference = sum;
            for (int branch = 0; branch < branches; ++branch) {
                const values a = load(row(branch, index), lanes),
                             b = load(row(branch, index + 1), lanes);
                sum = hn::Add(sum, powers(plus(a, b)));
                difference = hn::Add(difference, powers(minus(a, b)));
            }
            const auto own = hn::Max(sum, difference);
            const auto second = hn::IfThenElseZero(hn::Gt(difference, sum), hn::Set(d, 1));
            where = hn::IfThenElse(hn::Gt(own, most), hn::Add(hn::Set(d, index), second), where);
            most = hn::Max(most, own);
        }
        const auto scores =
            hn::IfThenElseZero(hn::FirstN(d, std::min(matched.timings() - timing, lanes)),
                               as_share ? hn::Div(most, hn::Mul(total, hn::Set(d, slots))) : most);
        if (!hn::AllFalse(d, hn::Gt(scores, hn::Set(d, best.power)))) {
            float tops[lanes], rows[lanes];
            hn::StoreU(scores, d, tops);
            hn::StoreU(where, d, rows);
            const int lane = int(std::max_element(tops, tops + lanes) - tops);
            best = { tops[lane], timing + lane, rows[lane] };
        }
    }
    return best;
}

} // namespace
} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte {

HWY_EXPORT(correlate);
HWY_EXPORT(transform);

namespace {

int rounded_up(int count, int multiple) { return (count + multiple - 1) / multiple * multiple; }

} // namespace

correlations::correlations(int branches, int slots, int reach, int step, int length)
    : d_branches(branches),
      d_slots(slots),
      d_step(step),
      d_length(length),
      d_timings(rounded_up(reach / step, 8)),
      d_stride(rounded_up(d_timings, 2 * most_lanes)),
      d_width(rounded_up(d_stride + (length - 1) / step, most_lanes)),
      d_values(hwy::AllocateAligned<float>(std::size_t(slots) * branches * 2 * d_stride)),
      d_work(hwy::AllocateAligned<float>(4 * step * d_width))
{
    std::fill_n(d_work.get(), 4 * step * d_width, 0);
}

void correlations::match(int branch, int slot, const sample* samples, const sample* waveform)
{
    float* out = const_cast<float*>(at(branch, slot));
    HWY_DYNAMIC_DISPATCH(correlate)(
        samples, d_width, d_step, waveform, d_length, d_stride, d_work.get(), out);
}

coherent_sum::coherent_sum(const std::vector<sample>& weights, int branches, bool as_share)
    : d_slots(int(weights.size())),
      d_as_share(as_share),
      d_weights(weights),
      d_work(hwy::AllocateAligned<float>(branches * 2 * d_slots * 2 * most_lanes))
{
    const auto step = phasor(-0.5 / d_slots);
    std::complex<double> twiddle = 1;
    for (int slot = 0; slot < d_slots; ++slot, twiddle *= step) {
        d_twiddles.emplace_back(twiddle * twiddle);
        d_weights.push_back(weights[slot] * sample(twiddle));
    }
}

pilot_peak coherent_sum::peak(const correlations& matched, int first_slot)
{
    pilot_peak best = HWY_DYNAMIC_DISPATCH(transform)(matched,
                                                      first_slot,
                                                      d_slots,
                                                      d_weights.data(),
                                                      d_twiddles.data(),
                                                      d_as_share,
                                                      d_work.get());
    int bin = 0;
    for (int size = 2 * d_slots, row = int(best.cycles_per_slot); size > 1; size /= 2, row /= 2) {
        bin = 2 * bin + row % 2;
    }
    best.cycles_per_slot = float(bin) / (2 * d_slots);
    return best;
}

} // namespace gr::nbiot::lte
#endif
