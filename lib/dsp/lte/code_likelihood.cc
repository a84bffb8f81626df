// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/code_likelihood.h"

#include "dsp/lte/log_cosh.h"
#include "dsp/npusch/turbo_code.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <vector>

// The loops over the phases are left to the compiler, once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/code_likelihood.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

namespace trellis = npusch::trellis;

constexpr int phases = scrambling_phases;
//! No bit is trusted further, so one impulse cannot sink the right grant.
constexpr float surest = 0.99f;
constexpr int give_up_bits = -24;

class code_likelihood
{
public:
    using lanes = std::array<float, phases>;

    explicit code_likelihood(const scrambled_passes& received);

    //! Whether a code has been scored that no other can rival.
    bool certain() const { return d_certain; }

    //! The log2 likelihood ratio of each phase. `even` and `odd` give, for those passes, each bit's
    //! position in the three streams of a block of `size` bits.
    lanes score(int size, const uint16_t* even, const uint16_t* odd);

private:
    //! A product too long for a float.
    struct product {
        lanes mantissa;
        std::array<int32_t, phases> exponent{};

        product() { mantissa.fill(1); }
        lanes carry();
        int best() const { return *std::max_element(exponent.begin(), exponent.end()); }
        bool hopeless() const { return best() < give_up_bits; }
    };

    void merge(lanes& into, const lanes& other, product& gain);
    bool run_trellis(int size, const uint16_t* order, int parity_stream, product& gain);

    int d_bits, d_versions;
    unsigned d_merges = 0;
    bool d_certain = false;
    product d_repetition_gain;
    const lanes d_unsent{};
    std::vector<lanes> d_passes, d_merged;
    std::vector<const lanes*> d_streams;
};

//! Moves the mantissa's power of two into the exponent, and returns the factor that did so.
code_likelihood::lanes code_likelihood::product::carry()
{
    std::array<int32_t, phases> raw;
    std::memcpy(raw.data(), mantissa.data(), sizeof raw);
    for (int lane = 0; lane < phases; ++lane) {
        const int32_t biased = raw[lane] >> 23;
        exponent[lane] += biased - 127;
        raw[lane] = (254 - biased) << 23;
    }
    lanes factor;
    std::memcpy(factor.data(), raw.data(), sizeof raw);
    for (int lane = 0; lane < phases; ++lane) {
        mantissa[lane] *= factor[lane];
    }
    return factor;
}

code_likelihood::code_likelihood(const scrambled_passes& received)
    : d_bits(received.bits), d_versions(std::min(received.passes, 2)), d_passes(d_versions * d_bits)
{
    const float* soft = received.soft;
    for (int pass = 0; pass < received.passes; ++pass) {
        const uint8_t* sequences = received.sequences + pass * phases;
        for (int bit = 0; bit < d_bits; ++bit) {
            const float t = std::clamp(fast_tanh(*soft++ / 2), -surest, surest);
            lanes plain;
            for (int lane = 0; lane < phases; ++lane) {
                plain[lane] = t * received.signs[bit * phases + sequences[lane]];
            }
            if (pass < 2) {
                d_passes[pass * d_bits + bit] = plain;
            } else {
                merge(d_passes[pass % 2 * d_bits + bit], plain, d_repetition_gain);
            }
        }
    }
    d_repetition_gain.carry();
    d_merged.reserve(d_passes.size());
}

void code_likelihood::merge(lanes& into, const lanes& other, product& gain)
{
    lanes merged, factor;
    for (int lane = 0; lane < phases; ++lane) {
        factor[lane] = 1 + into[lane] * other[lane];
        const float t = (into[lane] + other[lane]) / factor[lane];
        const float capped = t < surest ? t : surest;
        merged[lane] = capped > -surest ? capped : -surest;
    }
    into = merged;
    for (int lane = 0; lane < phases; ++lane) {
        gain.mantissa[lane] *= factor[lane];
    }
    if (++d_merges % 8 == 0) {
        gain.carry();
    }
}

bool code_likelihood::run_trellis(int size, const uint16_t* order, int parity_stream, product& gain)
{
    gain.carry();
    const int before = std::max(gain.best(), 0);
    std::array<lanes, trellis::states> alpha{}, next;
    alpha[0] = gain.mantissa;
    const auto step = [&](int k, const auto& from, auto& to) {
        const lanes input = *d_streams[order ? order[k] : k];
        const lanes parity = *d_streams[parity_stream * (size + 4) + k];
        for (int lane = 0; lane < phases; ++lane) {
            const float u[2] = { 0.5f + 0.5f * input[lane], 0.5f - 0.5f * input[lane] };
            const float p[2] = { 1 + parity[lane], 1 - parity[lane] };
#pragma GCC unroll 8
            for (int state = 0; state < trellis::states; ++state) {
                const int a = state >> 1, b = a | 4;
                const int from_a = (state & 1) ^ trellis::tail_input(a), from_b = from_a ^ 1;
                to[state][lane] = from[a][lane] * (u[from_a] * p[trellis::parity(a, from_a)]) +
                                  from[b][lane] * (u[from_b] * p[trellis::parity(b, from_b)]);
            }
        }
    };
    // Every block size is a multiple of 8.
    for (int k = 0; k < size; k += 8) {
        for (int pair = k; pair < k + 8; pair += 2) {
            step(pair, alpha, next);
            step(pair + 1, next, alpha);
        }
        gain.mantissa = {};
        for (const lanes& state : alpha) {
            for (int lane = 0; lane < phases; ++lane) {
                gain.mantissa[lane] += state[lane];
            }
        }
        const lanes factor = gain.carry();
        d_certain = gain.best() - before >= certain_score;
        if (d_certain || gain.hopeless()) {
            return false;
        }
        for (lanes& state : alpha) {
            for (int lane = 0; lane < phases; ++lane) {
                state[lane] *= factor[lane];
            }
        }
    }
    return true;
}

code_likelihood::lanes code_likelihood::score(int size, const uint16_t* even, const uint16_t* odd)
{
    const npusch::turbo_code& code = npusch::turbo_code::of_size(size);
    d_streams.assign(3 * code.stream_length(), &d_unsent);
    d_merged.clear();
    product gain = d_repetition_gain;
    bool alive = !gain.hopeless();
    for (int index = 0; alive && index < d_versions * d_bits; ++index) {
        const lanes*& stream = d_streams[index < d_bits ? even[index] : odd[index - d_bits]];
        if (stream == &d_unsent) {
            stream = &d_passes[index];
        } else {
            merge(d_merged.emplace_back(*stream), d_passes[index], gain);
            stream = &d_merged.back();
            alive = d_merges % 16 != 0 || !gain.hopeless();
        }
    }
    if (alive && run_trellis(size, nullptr, 1, gain)) {
        run_trellis(size, code.interleaver().data(), 2, gain);
    }
    lanes bits;
    for (int lane = 0; lane < phases; ++lane) {
        bits[lane] = gain.exponent[lane] + std::log2(gain.mantissa[lane]);
    }
    return bits;
}

//! In bits, roughly what the soft values say about the bits sent. No larger block can decode.
float information(const scrambled_passes& received)
{
    float nats = 0;
    for (int index = 0; index < received.passes * received.bits; ++index) {
        const float half = std::min(std::abs(received.soft[index]) / 2, 8.0f);
        nats += half * fast_tanh(half) - log_cosh(half);
    }
    return nats / std::log(2.0f);
}

void score_all(const scrambled_passes& received, const code_list& codes, float* scores)
{
    std::fill_n(scores, codes.count * phases, -INFINITY);
    const float carried = information(received);
    code_likelihood likelihood(received);
    for (int code = 0; code < codes.count && !likelihood.certain(); ++code) {
        if (codes.sizes[code] > 1.5f * carried + 8) {
            continue;
        }
        const uint16_t* even = codes.positions + std::size_t(code) * 2 * received.bits;
        const auto own = likelihood.score(codes.sizes[code], even, even + received.bits);
        std::copy(own.begin(), own.end(), scores + code * phases);
    }
}

} // namespace
} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte {

HWY_EXPORT(score_all);

void score_codes(const scrambled_passes& received, const code_list& codes, float* scores)
{
    HWY_DYNAMIC_DISPATCH(score_all)(received, codes, scores);
}

} // namespace gr::nbiot::lte
#endif
