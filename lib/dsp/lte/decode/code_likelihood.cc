// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/decode/code_likelihood.h"

#include "dsp/lte/log_cosh.h"
#include "dsp/npusch/turbo_code.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <vector>

// The loops over the phases are left to the compiler, once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/decode/code_likelihood.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

namespace trellis = npusch::trellis;

constexpr int phases = scrambling_phases;
constexpr int give_up_bits = -24;

class code_likelihood
{
public:
    using lanes = phase_values;

    code_likelihood(const scrambled_passes& received, float stop_at);
    code_likelihood() = default;

    //! Whether a code has been scored that reached `stop_at`.
    bool certain() const { return d_certain; }

    //! The log2 likelihood ratio of each phase.
    lanes score(const code& which);

    std::optional<soft_buffer> buffer(const code& which, float information);
    std::optional<soft_buffer>
    combine(const soft_buffer& first, const soft_buffer& other, int shift);

private:
    //! A product too long for a float.
    struct product {
        lanes mantissa;
        std::array<int32_t, phases> exponent{};

        product() { mantissa.fill(1); }
        lanes carry();
        int best() const { return *std::max_element(exponent.begin(), exponent.end()); }
        bool hopeless() const { return best() < give_up_bits; }
        lanes bits(float offset = 0) const;
        //! Makes it these log2 values over the greatest, which it returns.
        float assign(const lanes& bits);
    };

    const code_layout& layout_of(const code& which) const
    {
        return d_versions == 1 ? which.one_pass : which.two_passes;
    }
    bool merge_copies(const code_layout& layout, product& gain);
    void run_trellises(int size, const uint16_t* sources, product& gain);
    void merge(lanes& into, const lanes& other, product& gain);
    bool run_trellis(
        int size, const uint16_t* sources, const uint16_t* order, int parity_stream, product& gain);

    int d_bits = 0, d_versions = 0;
    float d_stop_at = INFINITY;
    unsigned d_merges = 0;
    bool d_certain = false;
    product d_repetition_gain;
    std::vector<lanes> d_values; //!< as a `code_layout` numbers them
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

code_likelihood::lanes code_likelihood::product::bits(float offset) const
{
    lanes bits;
    for (int lane = 0; lane < phases; ++lane) {
        bits[lane] = offset + exponent[lane] + std::log2(mantissa[lane]);
    }
    return bits;
}

float code_likelihood::product::assign(const lanes& bits)
{
    const float top = *std::max_element(bits.begin(), bits.end());
    for (int lane = 0; lane < phases; ++lane) {
        exponent[lane] = int32_t(bits[lane] - top);
        mantissa[lane] = std::exp2(bits[lane] - top - exponent[lane]);
    }
    return top;
}

code_likelihood::code_likelihood(const scrambled_passes& received, float stop_at)
    : d_bits(received.bits), d_versions(std::min(received.passes, 2)), d_stop_at(stop_at)
{
    d_values.reserve(1 + 2 * d_versions * d_bits);
    d_values.emplace_back();
    const float* soft = received.soft;
    for (int pass = 0; pass < received.passes; ++pass) {
        std::array<uint32_t, phases> masks;
        for (int lane = 0; lane < phases; ++lane) {
            masks[lane] = 1u << received.sequences[pass * phases + lane];
        }
        for (int bit = 0; bit < d_bits; ++bit) {
            const float t = std::clamp(fast_tanh(*soft++ / 2), -surest, surest);
            const uint32_t scrambling = received.scrambling[bit];
            lanes plain;
#pragma GCC unroll 1
            for (int lane = 0; lane < phases; ++lane) {
                plain[lane] = scrambling & masks[lane] ? -t : t;
            }
            if (pass < 2) {
                d_values.push_back(plain);
            } else {
                merge(d_values[1 + pass % 2 * d_bits + bit], plain, d_repetition_gain);
            }
        }
    }
    d_repetition_gain.carry();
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

bool code_likelihood::run_trellis(
    int size, const uint16_t* sources, const uint16_t* order, int parity_stream, product& gain)
{
    gain.carry();
    const int before = std::max(gain.best(), 0);
    std::array<lanes, trellis::states> alpha{}, next;
    alpha[0] = gain.mantissa;
    const auto step = [&](int k, const auto& from, auto& to) {
        const lanes input = d_values[sources[order ? order[k] : k]];
        const lanes parity = d_values[sources[parity_stream * (size + 4) + k]];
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
        d_certain = gain.best() - before >= d_stop_at;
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

bool code_likelihood::merge_copies(const code_layout& layout, product& gain)
{
    d_values.resize(1 + d_versions * d_bits);
    bool alive = !gain.hopeless();
    for (auto at = layout.merges.begin(); alive && at != layout.merges.end(); ++at) {
        merge(d_values.emplace_back(d_values[(*at)[0]]), d_values[(*at)[1]], gain);
        alive = d_merges % 16 != 0 || !gain.hopeless();
    }
    return alive;
}

void code_likelihood::run_trellises(int size, const uint16_t* sources, product& gain)
{
    if (run_trellis(size, sources, nullptr, 1, gain)) {
        const uint16_t* order = npusch::turbo_code::of_size(size).interleaver().data();
        run_trellis(size, sources, order, 2, gain);
    }
}

code_likelihood::lanes code_likelihood::score(const code& which)
{
    product gain = d_repetition_gain;
    if (merge_copies(layout_of(which), gain)) {
        run_trellises(which.size, layout_of(which).sources.data(), gain);
    }
    return gain.bits();
}

std::optional<soft_buffer> code_likelihood::buffer(const code& which, float information)
{
    product gain = d_repetition_gain;
    if (!merge_copies(layout_of(which), gain)) {
        return {};
    }
    const lanes bits = gain.bits();
    soft_buffer filled{
        which.size, information, { lanes{} }, layout_of(which).sources, bits, bits
    };
    filled.values.reserve(2 + std::min<std::size_t>(d_versions * d_bits, filled.sources.size()));
    for (uint16_t& source : filled.sources) {
        if (source) {
            filled.values.push_back(d_values[source]);
            source = filled.values.size() - 1;
        }
    }
    filled.values.emplace_back();
    return filled;
}

std::optional<soft_buffer>
code_likelihood::combine(const soft_buffer& first, const soft_buffer& other, int shift)
{
    const auto shifted = [shift](const lanes& values) {
        std::array<float, 2 * phases> twice;
        std::memcpy(&twice[0], &values, sizeof values);
        std::memcpy(&twice[phases], &values, sizeof values);
        lanes result;
        std::memcpy(&result, &twice[shift], sizeof result);
        return result;
    };
    lanes both = shifted(other.repetition_bits);
    for (int lane = 0; lane < phases; ++lane) {
        both[lane] += first.repetition_bits[lane];
    }
    product gain;
    float offset = gain.assign(both);
    soft_buffer sum{ first.size, first.information + other.information, {}, first.sources, {}, {} };
    d_values.reserve(2 + sum.sources.size());
    d_values.emplace_back();
    for (std::size_t bit = 0; bit < sum.sources.size(); ++bit) {
        const int own = first.sources[bit], added = other.sources[bit];
        if (own || added) {
            sum.sources[bit] = d_values.size();
            d_values.push_back(own ? first.values[own] : shifted(other.values[added]));
        }
        if (own && added) {
            merge(d_values.back(), shifted(other.values[added]), gain);
            if (d_merges % 16 == 0 && gain.hopeless()) {
                return {};
            }
        }
    }
    sum.bits = sum.repetition_bits = gain.bits(offset);
    if (sum.decodable()) {
        offset = gain.assign(sum.bits);
        run_trellises(sum.size, sum.sources.data(), gain);
        if (gain.hopeless()) {
            return {};
        }
        sum.bits = gain.bits(offset);
    }
    d_values.emplace_back();
    sum.values = std::move(d_values);
    return sum;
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

void score_all(const scrambled_passes& received,
               const std::vector<code>& codes,
               float stop_at,
               float* scores)
{
    std::fill_n(scores, codes.size() * phases, -INFINITY);
    const float carried = information(received);
    code_likelihood likelihood(received, stop_at);
    for (std::size_t index = 0; index < codes.size() && !likelihood.certain(); ++index) {
        if (codes[index].size <= 1.5f * carried + 8) {
            const auto own = likelihood.score(codes[index]);
            std::copy(own.begin(), own.end(), scores + index * phases);
        }
    }
}

std::vector<std::optional<soft_buffer>> fill_all(const scrambled_passes& received,
                                                 const std::vector<code>& codes)
{
    const float carried = information(received);
    code_likelihood likelihood(received, INFINITY);
    std::vector<std::optional<soft_buffer>> buffers;
    for (const code& each : codes) {
        const bool would_decode = each.size + 16 < 0.6f * carried;
        buffers.push_back(would_decode ? std::nullopt : likelihood.buffer(each, carried));
    }
    return buffers;
}

//! By ln(1 + x) ≈ x − x²/2 for the product x of a bit's two values. The true phase's sum falls
//! to −x nats with a probability of about exp(−x).
bool may_agree(const soft_buffer& first, const soft_buffer& other, int shift)
{
    constexpr float give_up_nats = -7;
    constexpr int run = 64;
    phase_values nats, wraps;
    for (int lane = 0; lane < phases; ++lane) {
        wraps[lane] = lane + shift >= phases;
        nats[lane] = first.repetition_bits[lane] + other.repetition_bits[(lane + shift) % phases];
    }
    const float top = *std::max_element(nats.begin(), nats.end());
    for (float& each : nats) {
        each = (each - top) * std::log(2.0f);
    }
    const int count = int(first.sources.size());
    const float* shifted = other.values.data()->data() + shift;
    for (int begin = 0; begin < count; begin += run) {
        int own[run], added[run], shared = 0;
        for (int bit = begin; bit < std::min(begin + run, count); ++bit) {
            own[shared] = first.sources[bit];
            added[shared] = other.sources[bit];
            shared += (own[shared] != 0) & (added[shared] != 0);
        }
        for (int index = 0; index < shared; ++index) {
            const phase_values& a = first.values[own[index]];
            // Each load runs into a neighbouring value, whose lanes the other replaces.
            const float *b = shifted + added[index] * phases, *wrapped = b - phases;
#pragma GCC unroll 1
            for (int lane = 0; lane < phases; ++lane) {
                const float x = a[lane] * (b[lane] + wraps[lane] * (wrapped[lane] - b[lane]));
                nats[lane] += x - x * x / 2;
            }
        }
        if (shared && *std::max_element(nats.begin(), nats.end()) < give_up_nats) {
            return false;
        }
    }
    return true;
}

std::optional<soft_buffer>
combine_two(const soft_buffer& first, const soft_buffer& other, int shift)
{
    return may_agree(first, other, shift) ? code_likelihood().combine(first, other, shift)
                                          : std::nullopt;
}

} // namespace
} // namespace gr::nbiot::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte {

HWY_EXPORT(score_all);
HWY_EXPORT(fill_all);
HWY_EXPORT(combine_two);

code_layout::code_layout(int size, const uint16_t* positions, int count) : sources(3 * (size + 4))
{
    for (int index = 0; index < count; ++index) {
        uint16_t& source = sources[positions[index]];
        if (source) {
            merges.push_back({ source, uint16_t(1 + index) });
        }
        source = source ? count + merges.size() : 1 + index;
    }
}

void score_codes(const scrambled_passes& received,
                 const std::vector<code>& codes,
                 float stop_at,
                 float* scores)
{
    HWY_DYNAMIC_DISPATCH(score_all)(received, codes, stop_at, scores);
}

std::vector<std::optional<soft_buffer>> fill_buffers(const scrambled_passes& received,
                                                     const std::vector<code>& codes)
{
    return HWY_DYNAMIC_DISPATCH(fill_all)(received, codes);
}

std::optional<soft_buffer> combine(const soft_buffer& first, const soft_buffer& other, int shift)
{
    return HWY_DYNAMIC_DISPATCH(combine_two)(first, other, shift);
}

float codeword_llr(const uint8_t* bits, const float* soft, std::size_t count)
{
    // A double holds the product of so many factors, which saves most of the logarithms.
    constexpr std::size_t run = 64;
    double total = 0;
    for (std::size_t first = 0; first < count; first += run) {
        double product = 1;
        for (std::size_t index = first; index < std::min(first + run, count); ++index) {
            const float sign = 1 - 2 * (bits[index] & 1);
            product *= 1 + surest * sign * fast_tanh(soft[index] / 2);
        }
        total += std::log2(product);
    }
    return float(total);
}

} // namespace gr::nbiot::lte
#endif
