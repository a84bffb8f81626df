// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/decode/code_likelihood.h"

#include "dsp/lte/log_cosh.h"
#include "dsp/npusch/turbo_code.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/decode/code_likelihood.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "dsp/lte/decode/phase_lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::HWY_NAMESPACE {
namespace {

namespace trellis = npusch::trellis;

constexpr int give_up_bits = -24;

//! With one more on either side for `rotation`. Only value 0 is set.
std::shared_ptr<phase_values[]> room_for(std::size_t count)
{
    const std::shared_ptr<phase_values[]> values(new phase_values[count + 2]);
    values[1] = {};
    return { values, &values[1] };
}

/*!
 * Copies of one bit. Π(1 + t) and Π(1 − t) are the likelihoods of its two values, so their mean is
 * what the copies gain by agreeing.
 */
struct copies_of_a_bit {
    by_phase zero, one;

    HWY_INLINE explicit copies_of_a_bit(const by_phase& t)
    {
        each_part([&](int part) HWY_ATTR {
            zero[part] = hn::MulAdd(t[part], all(0.5f), all(0.5f));
            one[part] = hn::NegMulAdd(t[part], all(0.5f), all(0.5f));
        });
    }

    HWY_INLINE void add(const by_phase& t)
    {
        each_part([&](int part) HWY_ATTR {
            zero[part] = hn::MulAdd(zero[part], t[part], zero[part]);
            one[part] = hn::NegMulAdd(one[part], t[part], one[part]);
        });
    }

    HWY_INLINE void merge(phase_values& into, product& gain) const
    {
        by_phase t;
        each_part([&](int part) HWY_ATTR {
            // The limits keep four such factors within a float.
            const vector mean = hn::Clamp(zero[part] + one[part], all(1e-9f), all(1e9f));
            gain.mantissa[part] *= mean;
            t[part] = hn::Clamp((zero[part] - one[part]) / mean, all(-surest), all(surest));
        });
        t.store(into);
    }
};

//! Descrambles the passes into the values from 1 on, and adds up those of each redundancy version.
product descramble(const scrambled_passes& received, phase_values* values)
{
    constexpr int most_added = 8;
    const int versions = std::min(received.passes, 2);
    std::vector<std::array<int32_t, phases>> masks(received.passes);
    for (int index = 0; index < received.passes * phases; ++index) {
        masks[index / phases][index % phases] = 1 << received.sequences[index];
    }
    const auto plain = [&](int pass, int bit) HWY_ATTR {
        const float soft = received.soft[pass * received.bits + bit];
        const vector t = all(std::clamp(fast_tanh(soft / 2), -surest, surest));
        const auto scrambling = hn::Set(whole, received.scrambling[bit]);
        by_phase own;
        each_part([&](int part) HWY_ATTR {
            const auto mask = hn::LoadU(whole, &masks[pass][first_phase(part)]);
            own[part] =
                hn::IfThenElse(hn::RebindMask(real, hn::TestBit(scrambling, mask)), hn::Neg(t), t);
        });
        return own;
    };
    product gain;
    for (int version = 0; version < versions; ++version) {
        for (int bit = 0; bit < received.bits; ++bit) {
            phase_values& value = values[1 + version * received.bits + bit];
            plain(version, bit).store(value);
            for (int pass = version + 2; pass < received.passes;) {
                copies_of_a_bit sum{ by_phase(value) };
                for (int added = 0; added < most_added && pass < received.passes; ++added) {
                    sum.add(plain(pass, bit));
                    pass += 2;
                }
                sum.merge(value, gain);
                gain.carry();
            }
        }
    }
    return gain;
}

//! Writes each sum of copies. False if they plainly disagree.
bool merge_copies(const code_layout& layout,
                  const phase_values* values,
                  phase_values* sums,
                  product& so_far)
{
    product gain = so_far;
    const uint16_t* copies = layout.copies.data();
    for (int done = 0; done < layout.sums && gain.reaches(give_up_bits); gain.carry()) {
        for (const int end = std::min(done + 4, layout.sums); done < end; ++done) {
            const int count = *copies++;
            copies_of_a_bit sum{ by_phase(values[copies[0]]) };
            for (int copy = 1; copy < count; ++copy) {
                sum.add(by_phase(values[copies[copy]]));
            }
            sum.merge(sums[done], gain);
            copies += count;
        }
    }
    so_far = gain;
    return gain.reaches(give_up_bits);
}

//! A forward pass for the phases of one part. Returns whether its exponent reached `certain`.
template <typename Source>
bool run_trellis(const float* values,
                 const Source* inputs,
                 const uint16_t* order,
                 const Source* parities,
                 int size,
                 int32_t certain,
                 vector& mantissa,
                 exponents& exponent)
{
    vector alpha[trellis::states], next[trellis::states];
    std::fill_n(alpha, trellis::states, all(0));
    alpha[0] = mantissa;
    const auto step = [&](int k, const vector* from, vector* to) HWY_ATTR {
        const vector input = hn::LoadU(real, values + phases * inputs[order ? order[k] : k]);
        const vector parity = hn::LoadU(real, values + phases * parities[k]);
        const vector u[2] = { hn::MulAdd(input, all(0.5f), all(0.5f)),
                              hn::NegMulAdd(input, all(0.5f), all(0.5f)) };
        const vector branch[2][2] = {
            { hn::MulAdd(u[0], parity, u[0]), hn::NegMulAdd(u[0], parity, u[0]) },
            { hn::MulAdd(u[1], parity, u[1]), hn::NegMulAdd(u[1], parity, u[1]) }
        };
#pragma GCC unroll 8
        for (int state = 0; state < trellis::states; ++state) {
            const int a = state >> 1, b = a | 4;
            const int from_a = (state & 1) ^ trellis::tail_input(a), from_b = from_a ^ 1;
            to[state] = hn::MulAdd(from[a],
                                   branch[from_a][trellis::parity(a, from_a)],
                                   from[b] * branch[from_b][trellis::parity(b, from_b)]);
        }
    };
    // Every block size is a multiple of 8.
    for (int k = 0; k < size && any_reaches(exponent, give_up_bits); k += 8) {
        for (int pair = k; pair < k + 8; pair += 2) {
            step(pair, alpha, next);
            step(pair + 1, next, alpha);
        }
        mantissa = ((alpha[0] + alpha[1]) + (alpha[2] + alpha[3])) +
                   ((alpha[4] + alpha[5]) + (alpha[6] + alpha[7]));
        const vector factor = carry(mantissa, exponent);
        if (any_reaches(exponent, certain)) {
            return true;
        }
#pragma GCC unroll 8
        for (vector& state : alpha) {
            state *= factor;
        }
    }
    return false;
}

//! Returns whether either constituent has gained `stop_at` bits, which ends the scoring.
template <typename Source>
bool run_trellises(
    int size, const phase_values* values, const Source* sources, float stop_at, product& gain)
{
    bool stopped = false;
    for (int stream = 1; stream <= 2 && !stopped && gain.reaches(give_up_bits); ++stream) {
        const uint16_t* order =
            stream == 1 ? nullptr : npusch::turbo_code::of_size(size).interleaver().data();
        const int32_t certain = std::max(gain.best(), 0) + std::min(std::ceil(stop_at), 1e9f);
        for (int part = 0; part < parts; ++part) {
            stopped |= run_trellis(values->data() + first_phase(part),
                                   sources,
                                   order,
                                   sources + stream * (size + 4),
                                   size,
                                   certain,
                                   gain.mantissa[part],
                                   gain.exponent[part]);
        }
    }
    return stopped;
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

const code_layout& layout_of(const code& which, const scrambled_passes& received)
{
    return received.passes == 1 ? which.one_pass : which.two_passes;
}

int first_sum(const scrambled_passes& received)
{
    return 1 + std::min(received.passes, 2) * received.bits;
}

void score_all(const scrambled_passes& received,
               const std::vector<code>& codes,
               float stop_at,
               float* scores)
{
    std::fill_n(scores, codes.size() * phases, -INFINITY);
    const float largest = 1.5f * information(received) + 8;
    const auto is_possible = [&](const code& each) { return each.size <= largest; };
    if (std::none_of(codes.begin(), codes.end(), is_possible)) {
        return;
    }
    const int first = first_sum(received);
    const auto values = room_for(first + first / 2);
    const product repetition_gain = descramble(received, values.get());
    bool certain = false;
    for (auto at = codes.begin(); at != codes.end() && !certain; ++at, scores += phases) {
        const code_layout& layout = layout_of(*at, received);
        if (product gain = repetition_gain;
            is_possible(*at) && merge_copies(layout, values.get(), &values[first], gain)) {
            certain = run_trellises(at->size, values.get(), layout.sources.data(), stop_at, gain);
            const phase_values bits = gain.bits();
            std::copy(bits.begin(), bits.end(), scores);
        }
    }
}

std::vector<std::optional<soft_buffer>> fill_all(const scrambled_passes& received,
                                                 const std::vector<code>& codes)
{
    const float carried = information(received);
    const auto would_decode = [&](const code& each) { return each.size + 16 < 0.6f * carried; };
    const uint32_t first = first_sum(received);
    std::size_t most = first;
    for (const code& each : codes) {
        most += would_decode(each) ? 0 : layout_of(each, received).sums;
    }
    const auto values = room_for(most);
    const product repetition_gain = descramble(received, values.get());
    std::vector<std::optional<soft_buffer>> buffers(codes.size());
    uint32_t end = first;
    for (std::size_t index = 0; index < codes.size(); ++index) {
        const code_layout& layout = layout_of(codes[index], received);
        product gain = repetition_gain;
        if (would_decode(codes[index]) || !merge_copies(layout, values.get(), &values[end], gain)) {
            continue;
        }
        std::vector<uint32_t> sources(layout.sources.begin(), layout.sources.end());
        for (uint32_t& source : sources) {
            source += source < first ? 0 : end - first;
        }
        const phase_values bits = gain.bits();
        buffers[index] = { codes[index].size, carried, values, std::move(sources), bits, bits };
        end += layout.sums;
    }
    return buffers;
}

//! The product of 1 + t·t' over the bits that both hold. The true phase's falls by x bits with a
//! probability of 2^−x.
bool agree(const soft_buffer& first, const soft_buffer& other, const rotation& by, product& so_far)
{
    constexpr int least_bits = -11, run = 64;
    product gain = so_far;
    const int count = int(first.sources.size());
    for (int begin = 0; begin < count && gain.reaches(least_bits); begin += run) {
        uint32_t own[run], added[run];
        int shared = 0;
        for (int bit = begin; bit < std::min(begin + run, count); ++bit) {
            own[shared] = first.sources[bit];
            added[shared] = other.sources[bit];
            shared += (own[shared] != 0) & (added[shared] != 0);
        }
        for (int index = 0; index < shared; gain.carry()) {
            for (const int end = std::min(index + 16, shared); index < end; ++index) {
                const by_phase a(first.values[own[index]]), b = by(other.values[added[index]]);
                each_part([&](int part) HWY_ATTR {
                    vector& mantissa = gain.mantissa[part];
                    mantissa = hn::MulAdd(a[part] * b[part], mantissa, mantissa);
                });
            }
        }
    }
    so_far = gain;
    return gain.reaches(least_bits);
}

void add_values(const soft_buffer& first,
                const soft_buffer& other,
                const rotation& by,
                soft_buffer& sum)
{
    const std::size_t count = first.sources.size();
    std::vector<uint32_t> sent(count);
    sum.sources.resize(count);
    uint32_t end = 1;
    for (std::size_t bit = 0; bit < count; ++bit) {
        const bool held = first.sources[bit] | other.sources[bit];
        sent[end - 1] = bit;
        sum.sources[bit] = held * end;
        end += held;
    }
    sum.values = room_for(end);
    for (uint32_t index = 1; index < end; ++index) {
        const uint32_t bit = sent[index - 1];
        by_phase a(first.values[first.sources[bit]]);
        const by_phase b = by(other.values[other.sources[bit]]);
        each_part([&](int part) HWY_ATTR {
            const vector t = (a[part] + b[part]) / hn::MulAdd(a[part], b[part], all(1));
            a[part] = hn::Clamp(t, all(-surest), all(surest));
        });
        a.store(sum.values[index]);
    }
}

std::optional<soft_buffer>
combine_two(const soft_buffer& first, const soft_buffer& other, int shift, float least)
{
    phase_values both;
    for (int phase = 0; phase < phases; ++phase) {
        both[phase] =
            first.repetition_bits[phase] + other.repetition_bits[(phase + shift) % phases];
    }
    const rotation by(shift);
    product gain;
    float offset = gain.assign(both);
    if (!agree(first, other, by, gain)) {
        return {};
    }
    const phase_values bits = gain.bits(offset);
    soft_buffer sum{ first.size, first.information + other.information, {}, {}, bits, bits };
    if (sum.decodable() || sum.score() >= least) {
        add_values(first, other, by, sum);
    }
    if (sum.decodable()) {
        offset = gain.assign(bits);
        run_trellises(sum.size, sum.values.get(), sum.sources.data(), INFINITY, gain);
        if (!gain.reaches(give_up_bits)) {
            return {};
        }
        sum.bits = gain.bits(offset);
    }
    return sum.score() >= least ? std::optional(std::move(sum)) : std::nullopt;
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
    std::vector<uint16_t> times(sources.size());
    for (int index = 0; index < count; ++index) {
        ++times[positions[index]];
    }
    // Those with equally many copies come together, so that the loop over them is predictable.
    std::vector<int> repeated;
    for (int position = 0; position < int(times.size()); ++position) {
        if (times[position] > 1) {
            repeated.push_back(position);
        }
    }
    std::stable_sort(
        repeated.begin(), repeated.end(), [&](int a, int b) { return times[a] > times[b]; });
    std::vector<int> next_copy(sources.size());
    for (const int position : repeated) {
        sources[position] = 1 + count + sums++;
        copies.push_back(times[position]);
        next_copy[position] = copies.size();
        copies.resize(copies.size() + times[position]);
    }
    for (int index = 0; index < count; ++index) {
        const int position = positions[index];
        (times[position] > 1 ? copies[next_copy[position]++] : sources[position]) = 1 + index;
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

std::optional<soft_buffer>
combine(const soft_buffer& first, const soft_buffer& other, int shift, float least)
{
    return HWY_DYNAMIC_DISPATCH(combine_two)(first, other, shift, least);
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
