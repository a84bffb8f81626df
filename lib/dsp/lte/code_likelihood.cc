// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/code_likelihood.h"

#include "dsp/npusch/turbo_code.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::nbiot::lte {
namespace {

namespace trellis = npusch::trellis;

//! No bit is trusted further, so one impulse cannot sink the right grant.
constexpr float surest = 0.99f;
constexpr int give_up_bits = -40;
constexpr code_likelihood::lanes unsent{};

} // namespace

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

bool code_likelihood::product::hopeless() const
{
    return *std::max_element(exponent.begin(), exponent.end()) < give_up_bits;
}

code_likelihood::code_likelihood(
    const float* soft, int passes, int bits, const float* signs, const uint8_t* sequences)
    : d_bits(bits), d_versions(std::min(passes, 2)), d_passes(d_versions * bits)
{
    for (int pass = 0; pass < passes; ++pass, sequences += phases) {
        for (int bit = 0; bit < bits; ++bit) {
            const float llr = *soft++;
            const float odds = std::exp(-std::min(std::abs(llr), 20.0f));
            const float t = std::copysign(std::min((1 - odds) / (1 + odds), surest), llr);
            lanes plain;
            for (int lane = 0; lane < phases; ++lane) {
                plain[lane] = t * signs[bit * phases + sequences[lane]];
            }
            if (pass < 2) {
                d_passes[pass * bits + bit] = plain;
            } else {
                merge(d_passes[pass % 2 * bits + bit], plain, d_repetition_gain);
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

bool code_likelihood::run_trellis(int size,
                                  const uint16_t* order,
                                  int parity_stream,
                                  product& gain) const
{
    gain.carry();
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
        if (gain.hopeless()) {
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
    d_streams.assign(3 * code.stream_length(), &unsent);
    d_merged.clear();
    product gain = d_repetition_gain;
    bool alive = !gain.hopeless();
    for (int index = 0; alive && index < d_versions * d_bits; ++index) {
        const lanes*& stream = d_streams[index < d_bits ? even[index] : odd[index - d_bits]];
        if (stream == &unsent) {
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

} // namespace gr::nbiot::lte
