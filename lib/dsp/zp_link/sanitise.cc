// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/sanitise.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/zp_link/sanitise.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::zp::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

void copy_within(const cf* samples, size_t count, float limit, cf* out)
{
    size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    constexpr hn::ScalableTag<float> d;
    const auto within = [d, most = hn::Set(d, limit)](auto parts) {
        return hn::Le(hn::Abs(parts), most);
    };
    for (const size_t step = hn::Lanes(d) / 2; n + step <= count; n += step) {
        const auto parts = hn::LoadU(d, reinterpret_cast<const float*>(samples + n));
        const auto kept = hn::And(within(parts), within(hn::Reverse2(d, parts)));
        hn::StoreU(hn::IfThenElseZero(kept, parts), d, reinterpret_cast<float*>(out + n));
    }
#endif
    for (; n < count; ++n) {
        const cf value = samples[n];
        out[n] = std::abs(value.real()) <= limit && std::abs(value.imag()) <= limit ? value : 0;
    }
}

} // namespace gr::nbiot::zp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::zp {

HWY_EXPORT(copy_within);

void sanitise(const cf* samples, size_t count, float limit, cf* out)
{
    HWY_DYNAMIC_DISPATCH(copy_within)(samples, count, limit, out);
}

} // namespace gr::nbiot::zp
#endif
