// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pilot_scan.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/pilot_scan.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::CappedTag<float, 8> d;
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

//! `phases` holds every `step`th sample from each of the first `step`: rows of `width` real parts
//! and as many imaginary ones.
void correlate(const float* phases,
               int width,
               int step,
               const sample* waveform,
               int length,
               int timings,
               float* out)
{
    for (int timing = 0; timing < timings; timing += lanes) {
        values direct{ hn::Zero(d), hn::Zero(d) }, crossed = direct;
        for (int phase = 0; phase < step; ++phase) {
            const float* in = phases + 2 * phase * width + timing;
            for (int tap = phase; tap < length; tap += step, ++in) {
                const values x = load(in, width);
                const auto re = hn::Set(d, waveform[tap].real()),
                           im = hn::Set(d, waveform[tap].imag());
                direct = { hn::MulAdd(x.re, re, direct.re), hn::MulAdd(x.im, re, direct.im) };
                crossed = { hn::MulAdd(x.im, im, crossed.re), hn::NegMulAdd(x.re, im, crossed.im) };
            }
        }
        store(plus(direct, crossed), out + timing, timings);
    }
}

//! The peak's `turn` is left as a row of the transform, whose order is bit-reversed.
pilot_peak transform(const float* rows,
                     int timings,
                     int slots,
                     const sample* weights,
                     const sample* twiddles,
                     bool as_share,
                     float* work)
{
    const auto row = [&](int index) { return work + 2 * lanes * index; };
    pilot_peak best{ -1, 0, 0 };
    for (int timing = 0; timing < timings; timing += lanes) {
        // The transform is padded to twice the length, so its first stage only copies and turns.
        auto total = hn::Set(d, tiny);
        for (int slot = 0; slot < slots; ++slot) {
            const values x = load(rows + 2 * timings * slot + timing, timings);
            total = hn::Add(total, powers(x));
            store(times(x, weights[slot]), row(slot), lanes);
            store(times(x, weights[slots + slot]), row(slots + slot), lanes);
        }
        for (int half = slots / 2, stride = 2; half > 1; half /= 2, stride *= 2) {
            for (int group = 0; group < 2 * slots; group += 2 * half) {
                for (int k = 0; k < half; ++k) {
                    float *upper = row(group + k), *lower = row(group + k + half);
                    const values a = load(upper, lanes), b = load(lower, lanes);
                    store(plus(a, b), upper, lanes);
                    store(times(minus(a, b), twiddles[k * stride]), lower, lanes);
                }
            }
        }
        auto most = hn::Zero(d);
        for (int index = 0; index < 2 * slots; index += 2) {
            const values a = load(row(index), lanes), b = load(row(index + 1), lanes);
            const auto sum = powers(plus(a, b)), difference = powers(minus(a, b));
            hn::StoreU(sum, d, row(index));
            hn::StoreU(difference, d, row(index + 1));
            most = hn::Max(most, hn::Max(sum, difference));
        }
        float tops[lanes], scores[lanes];
        hn::StoreU(most, d, tops);
        hn::StoreU(as_share ? hn::Div(most, hn::Mul(total, hn::Set(d, slots))) : most, d, scores);
        const int lane = int(std::max_element(scores, scores + lanes) - scores);
        if (scores[lane] > best.power) {
            int index = 0;
            while (index < 2 * slots - 1 && row(index)[lane] != tops[lane]) {
                ++index;
            }
            best = { scores[lane], timing + lane, float(index) };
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

correlations::correlations(int slots, int slot_size, int step)
    : d_step(step),
      d_timings((slot_size / step + 7) / 8 * 8),
      d_values(new float[std::size_t(slots) * 2 * d_timings])
{
}

void correlations::match(
    int slot, const signal& samples, std::ptrdiff_t first, const sample* waveform, int length)
{
    const int width = d_timings + (length - 1) / d_step;
    d_scratch.resize(width * d_step);
    d_phases.resize(2 * width * d_step);
    const sample* in = samples.read(first, width * d_step, d_scratch.data());
    for (int phase = 0; phase < d_step; ++phase) {
        float* out = &d_phases[2 * phase * width];
        for (int index = 0; index < width; ++index) {
            out[index] = in[index * d_step + phase].real();
            out[width + index] = in[index * d_step + phase].imag();
        }
    }
    float* out = &d_values[std::size_t(slot) * 2 * d_timings];
    HWY_DYNAMIC_DISPATCH(correlate)(
        d_phases.data(), width, d_step, waveform, length, d_timings, out);
}

coherent_sum::coherent_sum(const std::vector<sample>& weights, bool as_share)
    : d_slots(int(weights.size())),
      d_as_share(as_share),
      d_weights(weights),
      d_work(2 * d_slots * 2 * 8)
{
    const auto step = phasor(-0.5 / d_slots);
    std::complex<double> twiddle = 1;
    for (int slot = 0; slot < d_slots; ++slot, twiddle *= step) {
        d_twiddles.emplace_back(twiddle);
        d_weights.push_back(weights[slot] * d_twiddles.back());
    }
}

pilot_peak coherent_sum::peak(const correlations& matched, int first_slot)
{
    pilot_peak best = HWY_DYNAMIC_DISPATCH(transform)(matched[first_slot],
                                                      matched.timings(),
                                                      d_slots,
                                                      d_weights.data(),
                                                      d_twiddles.data(),
                                                      d_as_share,
                                                      d_work.data());
    int bin = 0;
    for (int size = 2 * d_slots, row = int(best.turn); size > 1; size /= 2, row /= 2) {
        bin = 2 * bin + row % 2;
    }
    best.turn = float(bin) / (2 * d_slots);
    return best;
}

} // namespace gr::nbiot::lte
#endif
