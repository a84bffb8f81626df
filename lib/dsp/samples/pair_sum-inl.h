// SPDX-License-Identifier: GPL-3.0-or-later
// Included once for each instruction set.
#if defined(NBIOT_PAIR_SUM_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef NBIOT_PAIR_SUM_INL_H
#undef NBIOT_PAIR_SUM_INL_H
#else
#define NBIOT_PAIR_SUM_INL_H
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::samples::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

#if HWY_TARGET != HWY_SCALAR
//! Stores the sum of the even lanes and that of the odd ones.
template <typename D>
HWY_INLINE void store_pair_sum(D d, hn::Vec<D> sums, float* out)
{
    if constexpr (hn::MaxLanes(d) == 2) {
        hn::StoreU(sums, d, out);
    } else {
        const hn::Half<D> half;
        store_pair_sum(half, hn::Add(hn::LowerHalf(half, sums), hn::UpperHalf(half, sums)), out);
    }
}
#endif

} // namespace gr::nbiot::samples::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
