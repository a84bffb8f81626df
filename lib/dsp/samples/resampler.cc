// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/samples/resampler.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/samples/resampler.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "dsp/samples/pair_sum-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::samples::HWY_NAMESPACE {
namespace {

//! `values` is a multiple of 16. Even values are I and odd ones Q. Outputs that share their taps
//! are made together, from windows that lie `apart` values apart.
template <int Outputs>
HWY_INLINE void
dots(const float* input, int64_t apart, const float* taps, int64_t values, std::complex<float>* out)
{
    constexpr hn::CappedTag<float, 8> d;
    constexpr int lanes = hn::MaxLanes(d);
    hn::Vec<decltype(d)> first[Outputs], second[Outputs];
    for (int m = 0; m < Outputs; m++) {
        first[m] = second[m] = hn::Zero(d);
    }
    for (int64_t i = 0; i < values; i += 2 * lanes) {
        const auto early = hn::LoadU(d, taps + i), late = hn::LoadU(d, taps + i + lanes);
        for (int m = 0; m < Outputs; m++) {
            first[m] = hn::MulAdd(hn::LoadU(d, input + m * apart + i), early, first[m]);
            second[m] = hn::MulAdd(hn::LoadU(d, input + m * apart + i + lanes), late, second[m]);
        }
    }
    for (int m = 0; m < Outputs; m++) {
#if HWY_TARGET == HWY_SCALAR
        out[m] = { hn::GetLane(first[m]), hn::GetLane(second[m]) };
#else
        store_pair_sum(d, hn::Add(first[m], second[m]), reinterpret_cast<float*>(out + m));
#endif
    }
}

HWY_INLINE std::complex<float> dot(const float* input, const float* taps, int64_t values)
{
    std::complex<float> sum;
    dots<1>(input, 0, taps, values, &sum);
    return sum;
}

} // namespace

//! The same whether or not a sample falls in a vector, so that the cuts leave no trace.
void rotate(const float* HWY_RESTRICT in,
            const float* HWY_RESTRICT rotation,
            std::complex<float> start,
            size_t count,
            float* HWY_RESTRICT out)
{
#if HWY_TARGET == HWY_SCALAR
    using values = const std::complex<float>*;
    for (size_t i = 0; i < count; i++) {
        const auto value = values(in)[i] * (values(rotation)[i] * start);
        out[2 * i] = value.real(), out[2 * i + 1] = value.imag();
    }
#else
    const auto run = [&](auto d, size_t first) HWY_ATTR {
        const auto times = [&](auto a, auto re, auto im) HWY_ATTR {
            return hn::MulAdd(a, re, hn::Reverse2(d, a) * hn::OddEven(im, hn::Neg(im)));
        };
        for (; first + hn::Lanes(d) <= 2 * count; first += hn::Lanes(d)) {
            const auto turn = times(
                hn::LoadU(d, rotation + first), hn::Set(d, start.real()), hn::Set(d, start.imag()));
            hn::StoreU(times(hn::LoadU(d, in + first), hn::DupEven(turn), hn::DupOdd(turn)),
                       d,
                       out + first);
        }
        return first;
    };
    run(hn::CappedTag<float, 2>(), run(hn::ScalableTag<float>(), 0));
#endif
}

sample_position filter_outputs(const polyphase_filter& filter,
                               const resampler_config& config,
                               const std::complex<float>* input,
                               sample_position at,
                               std::complex<float>* output,
                               size_t count)
{
    const int64_t up = config.up, values = 2 * filter.length;
    const int64_t whole_step = config.down / up, part_step = config.down % up;
    const double phases_per_part = static_cast<double>(filter.phases) / up;
    const float* taps = filter.taps.data();
    constexpr int together = 4;
    size_t m = 0;
    for (; up == 1 && m + together <= count; m += together, at.index += together * whole_step) {
        const float* window = reinterpret_cast<const float*>(input + at.index);
        dots<together>(window, 2 * whole_step, taps, values, output + m);
    }
    for (; m < count; m++) {
        const float* window = reinterpret_cast<const float*>(input + at.index);
        if (filter.phases == up) {
            output[m] = dot(window, taps + at.remainder * values, values);
        } else {
            const double place = at.remainder * phases_per_part;
            const auto phase = static_cast<int64_t>(place);
            const std::complex<float> early = dot(window, taps + phase * values, values);
            const std::complex<float> late = dot(window, taps + (phase + 1) * values, values);
            output[m] = early + (late - early) * static_cast<float>(place - phase);
        }
        at.remainder += part_step;
        const bool carry = at.remainder >= up;
        at.index += whole_step + carry;
        at.remainder -= carry ? up : 0;
    }
    return at;
}

} // namespace gr::nbiot::samples::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::samples {

HWY_EXPORT(rotate);
HWY_EXPORT(filter_outputs);

namespace {

constexpr int64_t max_term = int64_t{ 1 } << 31;
constexpr int64_t max_ratio = 4096;
constexpr double max_length = 1 << 17;
constexpr double attenuation_db = 86; // Kaiser's formulas are a little hopeful
constexpr size_t block_size = 1024;   // inputs filtered at a time, which stay in the cache

const resampler_config& checked(const resampler_config& config)
{
    const auto [up, down, passband, stopband, shift] = config;
    if (up < 1 || down < 1 || up > max_term || down > max_term) {
        throw std::invalid_argument("both terms of the ratio must be 1 to 2^31");
    }
    if (up > max_ratio * down || down > max_ratio * up) {
        throw std::invalid_argument("the rates may differ by a factor of 4096 at most");
    }
    const bool unfiltered = stopband == 0 && up == down;
    if (!unfiltered && !(passband > 0 && passband < stopband && passband + stopband <= 1 + 1e-9)) {
        throw std::invalid_argument(
            "the passband must end before the stopband, and their sum not exceed the input rate");
    }
    if (!(std::abs(shift) <= 1)) {
        throw std::invalid_argument("the shift must not exceed the input rate");
    }
    return config;
}

//! The modified Bessel function of order 0, from its series.
double bessel_i0(double x)
{
    double sum = 1, term = 1;
    for (int k = 1; term > 1e-12 * sum; k++) {
        term *= x * x / (4.0 * k * k);
        sum += term;
    }
    return sum;
}

std::complex<float> phasor(double cycles)
{
    return std::complex<float>(std::polar(1.0, 2 * M_PI * (cycles - std::floor(cycles))));
}

} // namespace

polyphase_filter::polyphase_filter(const resampler_config& config)
{
    if (config.stopband == 0) {
        return;
    }
    const double needed = (attenuation_db - 7.95) / (14.36 * (config.stopband - config.passband));
    if (needed > max_length) {
        throw std::invalid_argument("the band between passband and stopband is too narrow");
    }
    // At least one output's step, so that no input is stepped over before it has arrived.
    const int64_t step = config.down / config.up + 1;
    length = (std::max(static_cast<int64_t>(needed), step) / 8 + 1) * 8;
    const double width = config.passband + config.stopband;
    // A straight line between phases this close errs by less than −90 dB.
    phases = std::min(config.up, static_cast<int64_t>(std::ceil(256 * width)));
    phases = std::min(phases, std::max<int64_t>(1, 16 * max_length / length));

    const double beta = 0.1102 * (attenuation_db - 8.7), half = length / 2.0;
    const double gain = width / bessel_i0(beta);
    taps.reserve((phases + 1) * length * 2);
    for (int64_t phase = 0; phase <= phases; phase++) {
        for (int64_t k = 0; k < length; k++) {
            const double time = k - (half - 1) - static_cast<double>(phase) / phases;
            const double angle = M_PI * width * time;
            const double taper = std::sqrt(std::max(0.0, 1 - time * time / (half * half)));
            const double sinc = angle == 0 ? 1 : std::sin(angle) / angle;
            taps.insert(taps.end(), 2, static_cast<float>(gain * sinc * bessel_i0(beta * taper)));
        }
    }
}

resampler::resampler(const resampler_config& config)
    : d_config(checked(config)), d_filter(config), d_rotation(config.shift ? block_size : 0)
{
    for (size_t i = 0; i < d_rotation.size(); i++) {
        d_rotation[i] = phasor(config.shift * i);
    }
    d_history.resize(2 * d_filter.length + block_size);
    restart();
}

void resampler::restart()
{
    d_held = (d_filter.length - 1) / 2;
    std::fill_n(d_history.begin(), d_held, 0);
    d_next = {};
    d_inputs = 0;
}

size_t resampler::outputs_for(size_t inputs) const
{
    const int64_t starts = static_cast<int64_t>(d_held + inputs) - d_filter.length + 1;
    const int64_t span = (starts - d_next.index) * d_config.up - d_next.remainder;
    return span > 0 ? (span + d_config.down - 1) / d_config.down : 0;
}

size_t resampler::outputs_left() const { return outputs_for(d_filter.length / 2); }

size_t
resampler::process(const std::complex<float>* input, size_t count, std::complex<float>* output)
{
    size_t written = 0;
    for (size_t done = 0; done < count;) {
        const size_t taken = std::min(count - done, block_size - d_inputs % block_size);
        append_shifted(input + done, taken);
        written += emit(output + written);
        done += taken;
    }
    return written;
}

size_t resampler::flush(std::complex<float>* output)
{
    std::fill_n(d_history.begin() + d_held, d_filter.length / 2, 0);
    d_held += d_filter.length / 2;
    const size_t written = emit(output);
    restart();
    return written;
}

void resampler::append_shifted(const std::complex<float>* input, size_t count)
{
    std::complex<float>* added = d_history.data() + d_held;
    if (d_config.shift != 0) {
        // The phase comes from the sample's own index, so the cuts leave no trace in it.
        const size_t within = d_inputs % block_size;
        HWY_DYNAMIC_DISPATCH(rotate)(reinterpret_cast<const float*>(input),
                                     reinterpret_cast<const float*>(d_rotation.data() + within),
                                     phasor(d_config.shift * (d_inputs - within)),
                                     count,
                                     reinterpret_cast<float*>(added));
    } else {
        std::copy_n(input, count, added);
    }
    d_held += count;
    d_inputs += count;
}

size_t resampler::emit(std::complex<float>* output)
{
    const size_t count = outputs_for(0);
    if (d_filter.taps.empty()) {
        std::copy_n(d_history.data(), count, output);
        d_next.index = count;
    } else {
        d_next = HWY_DYNAMIC_DISPATCH(filter_outputs)(
            d_filter, d_config, d_history.data(), d_next, output, count);
    }
    if (d_next.index) {
        std::copy(d_history.begin() + d_next.index, d_history.begin() + d_held, d_history.begin());
    }
    d_held -= d_next.index;
    d_next.index = 0;
    return count;
}

} // namespace gr::nbiot::samples
#endif
