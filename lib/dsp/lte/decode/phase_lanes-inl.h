// SPDX-License-Identifier: GPL-3.0-or-later
// The scrambling phases side by side in vectors. Included once for each instruction set.
#if defined(NBIOT_PHASE_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef NBIOT_PHASE_LANES_INL_H
#undef NBIOT_PHASE_LANES_INL_H
#else
#define NBIOT_PHASE_LANES_INL_H
#endif

#include "dsp/lte/decode/code_likelihood.h"

#include <hwy/highway.h>

#include <algorithm>
#include <cmath>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, 8> real;
constexpr hn::RebindToSigned<decltype(real)> whole;
using vector = hn::Vec<decltype(real)>;
using exponents = hn::Vec<decltype(whole)>;

constexpr int phases = scrambling_phases, lanes = hn::MaxLanes(real);
constexpr int parts = (phases + lanes - 1) / lanes;

//! The last part overlaps the one before it.
constexpr int first_phase(int part) { return std::min(part * lanes, phases - lanes); }

HWY_INLINE vector all(float value) { return hn::Set(real, value); }

template <typename Visitor>
HWY_INLINE void each_part(Visitor visit)
{
#pragma GCC unroll 5
    for (int part = 0; part < parts; ++part) {
        visit(part);
    }
}

struct by_phase {
    vector values[parts];

    by_phase() = default;
    HWY_INLINE explicit by_phase(const phase_values& from)
    {
        each_part([&](int part)
                      HWY_ATTR { values[part] = hn::LoadU(real, &from[first_phase(part)]); });
    }
    HWY_INLINE void store(phase_values& to) const
    {
        each_part([&](int part)
                      HWY_ATTR { hn::StoreU(values[part], real, &to[first_phase(part)]); });
    }
    HWY_INLINE vector& operator[](int part) { return values[part]; }
    HWY_INLINE const vector& operator[](int part) const { return values[part]; }
};

//! Reads phase p + shift as phase p.
class rotation
{
public:
    HWY_INLINE explicit rotation(int shift)
    {
        each_part([&](int part) HWY_ATTR {
            d_first[part] = (first_phase(part) + shift) % phases;
            d_unwrapped[part] = hn::FirstN(real, std::min(phases - d_first[part], lanes));
        });
    }

    //! The loads run into the values on either side, which must exist.
    HWY_INLINE by_phase operator()(const phase_values& from) const
    {
        by_phase own;
        each_part([&](int part) HWY_ATTR {
            const float* first = from.data() + d_first[part];
            own[part] = hn::IfThenElse(
                d_unwrapped[part], hn::LoadU(real, first), hn::LoadU(real, first - phases));
        });
        return own;
    }

private:
    int d_first[parts];
    hn::Mask<decltype(real)> d_unwrapped[parts];
};

//! Moves the mantissa's power of two into the exponent, and returns the factor that did so.
HWY_INLINE vector carry(vector& mantissa, exponents& exponent)
{
    const exponents biased = hn::ShiftRight<23>(hn::BitCast(whole, mantissa));
    const vector factor = hn::BitCast(real, hn::ShiftLeft<23>(hn::Set(whole, 254) - biased));
    exponent += biased - hn::Set(whole, 127);
    mantissa *= factor;
    return factor;
}

HWY_INLINE bool any_reaches(exponents exponent, int32_t least)
{
    return !hn::AllTrue(whole, exponent < hn::Set(whole, least));
}

//! For each phase, a product too long for a float. Only `carry` brings its exponents up to date.
struct product {
    by_phase mantissa;
    exponents exponent[parts];

    HWY_INLINE product()
    {
        each_part([&](int part) HWY_ATTR {
            mantissa[part] = all(1);
            exponent[part] = hn::Zero(whole);
        });
    }

    HWY_INLINE void carry()
    {
        each_part([&](int part) HWY_ATTR { HWY_NAMESPACE::carry(mantissa[part], exponent[part]); });
    }

    HWY_INLINE exponents greatest() const
    {
        exponents most = exponent[0];
        each_part([&](int part) HWY_ATTR { most = hn::Max(most, exponent[part]); });
        return most;
    }
    HWY_INLINE bool reaches(int least) const { return any_reaches(greatest(), least); }
    HWY_INLINE int best() const { return hn::GetLane(hn::MaxOfLanes(whole, greatest())); }

    //! Its log2, within 0.001, plus the offset.
    HWY_INLINE phase_values bits(float offset = 0) const
    {
        by_phase logs;
        each_part([&](int part) HWY_ATTR {
            // ln m = 2·artanh(s)
            const vector s = (mantissa[part] - all(1)) / (mantissa[part] + all(1)), square = s * s;
            const vector series =
                hn::MulAdd(square, hn::MulAdd(square, all(1.0f / 5), all(1.0f / 3)), all(1));
            logs[part] = hn::MulAdd(
                s * series, all(2 / M_LN2), hn::ConvertTo(real, exponent[part]) + all(offset));
        });
        phase_values out;
        logs.store(out);
        return out;
    }

    //! Makes it these log2 values over the greatest, which it returns.
    HWY_INLINE float assign(const phase_values& bits)
    {
        const float top = *std::max_element(bits.begin(), bits.end());
        const by_phase logs(bits);
        each_part([&](int part) HWY_ATTR {
            const vector below = logs[part] - all(top), down = hn::Floor(below);
            // Four terms of the exponential's series about the middle, within 0.001.
            const vector x = (below - down - all(0.5f)) * all(M_LN2);
            const vector rest = hn::MulAdd(x, hn::MulAdd(x, all(1.0f / 6), all(0.5f)), all(1));
            mantissa[part] = hn::MulAdd(x, rest, all(1)) * all(M_SQRT2);
            exponent[part] = hn::ConvertTo(whole, down);
        });
        return top;
    }
};

} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
