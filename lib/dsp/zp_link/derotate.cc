// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/derotate.h"

#include "dsp/zp_link/cfo.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/zp_link/derotate.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::zp::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

void derotate_symbol(
    const cf* in, const cf* within, cf across, int size, const correction& by, cf* out)
{
    int n = 0;
#if HWY_TARGET != HWY_SCALAR
    constexpr hn::ScalableTag<float> d;
    const auto both = [d](cf value) {
        return hn::OddEven(hn::Set(d, value.imag()), hn::Set(d, value.real()));
    };
    const auto load = [d](const cf* at) {
        return hn::LoadU(d, reinterpret_cast<const float*>(at));
    };
    const auto times = [d, signs = both({ -1, 1 })](auto a, auto b) {
        return hn::MulAdd(hn::Reverse2(d, a), hn::DupOdd(b) * signs, a * hn::DupEven(b));
    };
    const auto dc = both(by.dc), phasor = both(across);
    const auto gain = hn::Set(d, by.gain), limit = hn::Set(d, by.limit);
    for (const int step = hn::Lanes(d) / 2; n + step <= size; n += step) {
        const auto scaled = (load(in + n) - dc) * gain;
        const auto kept = hn::IfThenElseZero(hn::Le(hn::Abs(scaled), limit), scaled);
        hn::StoreU(
            times(times(kept, load(within + n)), phasor), d, reinterpret_cast<float*>(out + n));
    }
#endif
    const auto kept = [&](float part) { return std::abs(part) <= by.limit ? part : 0; };
    for (; n < size; ++n) {
        const cf scaled = (in[n] - by.dc) * by.gain;
        out[n] = cf(kept(scaled.real()), kept(scaled.imag())) * within[n] * across;
    }
}

} // namespace gr::nbiot::zp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::zp {

HWY_EXPORT(derotate_symbol);

void derotate(
    const std::vector<const cf*>& symbols, const int* times, int size, correction by, cf* out)
{
    buffer within(size);
    oscillate(0, -by.cfo_rad_per_symbol / size, size, within.data());
    for (size_t row = 0; row < symbols.size(); ++row) {
        const cf across(std::polar(1.0, -by.cfo_rad_per_symbol * times[row]));
        HWY_DYNAMIC_DISPATCH(derotate_symbol)
        (symbols[row], within.data(), across, size, by, out + row * size);
    }
}

} // namespace gr::nbiot::zp
#endif
