// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/turbo_decoder.h"

#include <algorithm>
#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/npusch/turbo_decoder.cc"
#include <hwy/foreach_target.h>

#include <hwy/aligned_allocator.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::npusch::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using tag = hn::ScalableTag<int16_t>;
using vec = hn::Vec<tag>;
constexpr tag d;
constexpr size_t lanes = hn::MaxLanes(d);

// Any state reaches any other in three steps, so with these limits two metrics differ by less
// than 10,000 and alpha + branch + beta fits 16 bits.
constexpr float mean_soft_level = 64;
constexpr float soft_limit = 767;
constexpr int16_t extrinsic_limit = 1535;
constexpr int16_t unreachable = -12000;

//! Rows of one value a lane.
struct rows {
    int16_t* data;

    HWY_INLINE vec operator[](size_t row) const { return hn::Load(d, data + row * lanes); }
    HWY_INLINE void set(size_t row, vec value) const { hn::Store(value, d, data + row * lanes); }
    rows from(size_t row) const { return { data + row * lanes }; }
    int16_t& at(size_t row, size_t lane) const { return data[row * lanes + lane]; }
};

//! The metric of each state, relative to state 0.
struct metrics {
    vec of[trellis::states];

    static HWY_INLINE metrics in_state_zero()
    {
        metrics start;
        std::fill_n(start.of, trellis::states, hn::Set(d, unreachable));
        start.of[0] = hn::Zero(d);
        return start;
    }

    HWY_INLINE void take(const metrics& other)
    {
        for (int state = 0; state < trellis::states; state++) {
            of[state] = hn::SaturatedSub(other.of[state], other.of[0]);
        }
    }
};

//! Adds the soft value for a bit that is 0; only differences between branches matter.
HWY_INLINE vec favour(vec metric, int bit, vec soft)
{
    return bit ? metric : hn::SaturatedAdd(metric, soft);
}

//! Scales one block to the decoder's range and writes it into its lane.
void quantise(const float* soft, size_t count, rows channel, size_t lane)
{
    constexpr float largest = std::numeric_limits<float>::max();
    double sum = 0;
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        const float size = std::fabs(soft[i]);
        const bool counts = size > 0 && size <= largest;
        sum += counts ? size : 0;
        used += counts;
    }
    const float scale =
        used ? static_cast<float>(std::min<double>(mean_soft_level * used / sum, largest)) : 1;
    for (size_t i = 0; i < count; i++) {
        const float scaled = std::isnan(soft[i]) ? 0 : soft[i] * scale;
        const float level = std::min(std::max(scaled, -soft_limit), soft_limit);
        channel.at(i, lane) = static_cast<int16_t>(level + std::copysign(0.5f, level));
    }
}

//! Decodes up to `lanes` blocks side by side.
class lane_decoder
{
public:
    static size_t values_needed(const turbo_code& code)
    {
        return (3 * code.stream_length() + (3 + trellis::states) * code.size()) * lanes;
    }

    lane_decoder(const turbo_code& code, int16_t* memory)
        : d_code(code),
          d_size(code.size()),
          d_channel{ memory },
          d_prior(d_channel.from(3 * code.stream_length())),
          d_posterior(d_prior.from(d_size)),
          d_input(d_posterior.from(d_size)),
          d_alphas(d_input.from(d_size))
    {
    }

    void decode(const turbo_batch& batch, size_t first, const turbo_options& options)
    {
        const size_t blocks = std::min(lanes, batch.blocks - first);
        const size_t soft_count = 3 * d_code.stream_length();
        std::fill(d_channel.data, d_posterior.data, 0);
        for (size_t lane = 0; lane < blocks; lane++) {
            quantise(batch.soft + (first + lane) * soft_count, soft_count, d_channel, lane);
            batch.crc_ok[first + lane] = false;
        }
        size_t pending = blocks;
        for (int left = options.iterations - 1; left >= 0 && pending > 0; left--) {
            half_iteration<0>();
            half_iteration<1>();
            if (left > 0 && !options.stop_on_crc) {
                continue;
            }
            HWY_ALIGN int16_t faults[lanes];
            hn::Store(crc_faults(), d, faults);
            for (size_t lane = 0; lane < blocks; lane++) {
                if (!batch.crc_ok[first + lane] && (faults[lane] == 0 || left == 0)) {
                    batch.crc_ok[first + lane] = faults[lane] == 0;
                    decide(lane, batch.bits + (first + lane) * d_size);
                    pending--;
                }
            }
        }
    }

private:
    template <int encoder>
    void half_iteration()
    {
        const uint16_t* order = d_code.interleaver().data();
        const rows parities = d_channel.from((1 + encoder) * d_code.stream_length());
        const rows channel = d_channel, prior = d_prior, posterior = d_posterior;
        const rows inputs = d_input, alphas = d_alphas;
        const int size = d_size;

        metrics alpha = metrics::in_state_zero();
        for (int k = 0; k < size; k++) {
            const size_t position = encoder ? order[k] : k;
            const vec input = hn::Add(channel[position], prior[position]);
            const vec parity = parities[k];
            inputs.set(k, input);
            metrics reached;
#pragma GCC unroll 8
            for (int state = 0; state < trellis::states; state++) {
                alphas.set(k * trellis::states + state, alpha.of[state]);
#pragma GCC unroll 2
                for (int bit = 0; bit < 2; bit++) {
                    const vec path = favour(
                        favour(alpha.of[state], bit, input), trellis::parity(state, bit), parity);
                    vec& best = reached.of[trellis::next(state, bit)];
                    best = state < trellis::states / 2 ? path : hn::Max(best, path);
                }
            }
            alpha.take(reached);
        }

        metrics beta = tail_metrics(encoder);
        for (int k = size - 1; k >= 0; k--) {
            const vec input = inputs[k];
            const vec parity = parities[k];
            metrics earlier;
            vec best[2];
#pragma GCC unroll 8
            for (int state = 0; state < trellis::states; state++) {
                vec onward[2];
#pragma GCC unroll 2
                for (int bit = 0; bit < 2; bit++) {
                    onward[bit] = favour(
                        beta.of[trellis::next(state, bit)], trellis::parity(state, bit), parity);
                    const vec path =
                        hn::SaturatedAdd(alphas[k * trellis::states + state], onward[bit]);
                    best[bit] = state == 0 ? path : hn::Max(best[bit], path);
                }
                earlier.of[state] = hn::Max(hn::SaturatedAdd(onward[0], input), onward[1]);
            }
            beta.take(earlier);

            const size_t position = encoder ? order[k] : k;
            const vec extrinsic = hn::SaturatedSub(best[0], best[1]);
            prior.set(position, damp(extrinsic));
            if (encoder == 1) {
                posterior.set(position, hn::SaturatedAdd(extrinsic, input));
            }
        }
    }

    //! Max-log extrinsics are too confident: three quarters wins back most of the loss.
    static HWY_INLINE vec damp(vec extrinsic)
    {
        const vec scaled =
            hn::Sub(extrinsic, hn::ShiftRight<2>(hn::SaturatedAdd(extrinsic, hn::Set(d, 2))));
        return hn::Min(hn::Max(scaled, hn::Set(d, -extrinsic_limit)), hn::Set(d, extrinsic_limit));
    }

    metrics tail_metrics(int encoder) const
    {
        metrics beta = metrics::in_state_zero();
        for (int step = trellis::tail_steps - 1; step >= 0; step--) {
            const vec input = d_channel[d_code.tail_position(encoder, step, false)];
            const vec parity = d_channel[d_code.tail_position(encoder, step, true)];
            metrics earlier;
            for (int state = 0; state < trellis::states; state++) {
                const int bit = trellis::tail_input(state);
                earlier.of[state] = favour(favour(beta.of[trellis::next(state, bit)], bit, input),
                                           trellis::parity(state, bit),
                                           parity);
            }
            beta.take(earlier);
        }
        return beta;
    }

    //! Zero in the lanes whose bits are all decided and leave no CRC remainder.
    vec crc_faults() const
    {
        const uint32_t* weights = d_code.crc_weights().data();
        vec low = hn::Zero(d), high = hn::Zero(d), ties = hn::Zero(d);
        for (int k = 0; k < d_size; k++) {
            const vec ones = hn::ShiftRight<15>(d_posterior[k]);
            low = hn::Xor(low, hn::And(ones, hn::Set(d, static_cast<int16_t>(weights[k] & 0xFFF))));
            high = hn::Xor(high, hn::And(ones, hn::Set(d, static_cast<int16_t>(weights[k] >> 12))));
            ties = hn::Or(ties, hn::VecFromMask(d, hn::Eq(d_posterior[k], hn::Zero(d))));
        }
        return hn::Or(hn::Or(low, high), ties);
    }

    void decide(size_t lane, uint8_t* bits) const
    {
        for (int k = 0; k < d_size; k++) {
            bits[k] = d_posterior.at(k, lane) < 0;
        }
    }

    const turbo_code& d_code;
    const int d_size;
    const rows d_channel, d_prior, d_posterior, d_input, d_alphas;
};

} // namespace

void decode_batch(const turbo_code& code, const turbo_batch& batch, const turbo_options& options)
{
    thread_local hwy::AlignedFreeUniquePtr<int16_t[]> memory;
    thread_local size_t capacity = 0;
    if (const size_t needed = lane_decoder::values_needed(code); needed > capacity) {
        memory = hwy::AllocateAligned<int16_t>(needed);
        capacity = needed;
    }
    lane_decoder decoder(code, memory.get());
    for (size_t first = 0; first < batch.blocks; first += lanes) {
        decoder.decode(batch, first, options);
    }
}

} // namespace gr::nbiot::npusch::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::npusch {

HWY_EXPORT(decode_batch);

void turbo_decode(const turbo_code& code, const turbo_batch& batch, const turbo_options& options)
{
    HWY_DYNAMIC_DISPATCH(decode_batch)(code, batch, options);
}

} // namespace gr::nbiot::npusch
#endif
