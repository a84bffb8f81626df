// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/turbo_decoder.h"

#include "dsp/npusch/crc.h"
#include "dsp/npusch/turbo_levels.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/npusch/turbo_decoder.cc"
#include <hwy/foreach_target.h>

#include "dsp/npusch/turbo_trellis-inl.h"

#include <hwy/aligned_allocator.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::npusch::HWY_NAMESPACE {
namespace {

//! As many as there are lanes for, while they are of one length.
int windows_a_block(int size, size_t blocks)
{
    // In steps, by timing K = 40 to 256: below it, handing metrics on costs what a cut saves.
    constexpr int shortest = 10;
    int count = 1;
    while (2 * count * blocks <= lanes && size % (2 * count) == 0 && size >= 2 * count * shortest) {
        count *= 2;
    }
    return count;
}

//! Decodes up to `lanes` blocks side by side.
class lane_decoder
{
public:
    static size_t values_needed(const turbo_code& code, const turbo_windows& windows)
    {
        const size_t own_rows = 7 * windows.length + 2 * tail_rows;
        return (own_rows + windowed_trellis::rows_needed(windows)) * lanes +
               3 * code.stream_length() + level_run;
    }

    lane_decoder(const turbo_code& code, const turbo_windows& windows, int16_t* memory)
        : d_code(code),
          d_windows(windows),
          d_length(windows.length),
          d_channel{ memory },
          d_tails(d_channel.from(4 * d_length)),
          d_input(d_tails.from(2 * tail_rows)),
          d_posterior(d_input.from(d_length)),
          d_message(d_posterior.from(d_length)),
          d_trellis(windows, d_message.from(d_length)),
          d_levels(d_message.from(d_length + windowed_trellis::rows_needed(windows)).data)
    {
    }

    void decode(const turbo_batch& batch, const turbo_options& options)
    {
        std::fill(d_channel.data, d_input.data, 0);
        for (size_t block = 0; block < batch.blocks; block++) {
            load(batch.soft + block * 3 * d_code.stream_length(), block);
            batch.crc_ok[block] = false;
        }
        permute(systematic(0), d_windows.interleaved, systematic(1));
        const metrics tails[2] = { tail_metrics(0), tail_metrics(1) };

        std::copy_n(systematic(0).data, d_length * lanes, d_input.data);
        size_t pending = batch.blocks;
        for (int left = options.iterations - 1; left >= 0 && pending > 0; left--) {
            for (int encoder = 0; encoder < 2; encoder++) {
                d_trellis.decode(
                    d_input, d_channel.from((1 + encoder) * d_length), tails[encoder], d_posterior);
                pass_on(encoder);
            }
            if (left > 0 && !options.stop_on_crc) {
                continue;
            }
            const rows decided = d_message;
            permute(d_posterior, d_windows.deinterleaved, decided);
            const window_checks checks = check_windows(decided);
            for (size_t block = 0; block < batch.blocks; block++) {
                if (batch.crc_ok[block]) {
                    continue;
                }
                batch.crc_ok[block] = crc_holds(checks, block);
                if (batch.crc_ok[block] || left == 0) {
                    decide(decided, block, batch.bits + block * d_code.size());
                    pending--;
                }
            }
        }
    }

private:
    static constexpr int tail_rows = 2 * trellis::tail_steps;

    //! The CRC remainder of each window's own bits, in two halves, and whether any is a tie.
    struct window_checks {
        HWY_ALIGN int16_t low[lanes], high[lanes], ties[lanes];
    };

    rows systematic(int encoder) const { return d_channel.from(3 * encoder * d_length); }

    void load(const float* soft, size_t block)
    {
        quantise(soft, 3 * d_code.stream_length(), d_levels);
        const int count = d_windows.count, length = d_length;
        for (int stream = 0; stream < 3; stream++) {
            for (int window = 0; window < count; window++) {
                const int16_t* levels =
                    d_levels + stream * d_code.stream_length() + window * length;
                int16_t* lane = &d_channel.at(stream * length, block * count + window);
#pragma GCC unroll 4
                for (int k = 0; k < length; k++) {
                    lane[k * lanes] = levels[k];
                }
            }
        }
        for (int row = 0; row < 2 * tail_rows; row++) {
            d_tails.at(row, (block + 1) * count - 1) =
                d_levels[d_code.tail_position(row / tail_rows, row % tail_rows / 2, row % 2)];
        }
    }

    metrics tail_metrics(int encoder) const
    {
        const rows tail = d_tails.from(encoder * tail_rows);
        metrics beta = metrics::all(0);
#pragma GCC unroll 8
        for (int first = 0; first < trellis::states; first++) {
            for (int step = 0, state = first; step < trellis::tail_steps; step++) {
                const int bit = trellis::tail_input(state);
                const branches branch{ tail[2 * step], tail[2 * step + 1] };
                beta.of[first] = branch.add(beta.of[first], state, bit);
                state = trellis::next(state, bit);
            }
        }
        beta.normalise();
        return beta;
    }

    void permute(rows from, const std::vector<turbo_windows::source>& order, rows to) const
    {
        const turbo_windows::shuffle* shuffles = d_windows.shuffles.data();
        size_t row = 0;
        for (const turbo_windows::source source : order) {
            to.set(row++, from.shuffled(source.row, shuffles[source.shuffle]));
        }
    }

    //! Makes the other decoder's input from this one's posterior.
    void pass_on(int encoder) const
    {
        const rows channel = systematic(encoder), input = d_input, posterior = d_posterior;
        const rows message = d_message;
        for (int k = 0, length = d_length; k < length; k++) {
            message.set(k, hn::Add(channel[k], damp(hn::Sub(posterior[k], input[k]))));
        }
        permute(message, encoder ? d_windows.deinterleaved : d_windows.interleaved, input);
    }

    //! Max-log extrinsics are too confident: three quarters wins back most of the loss.
    static HWY_INLINE vec damp(vec extrinsic)
    {
        const vec scaled = hn::Sub(extrinsic, hn::ShiftRight<2>(hn::Add(extrinsic, hn::Set(d, 2))));
        return hn::Min(hn::Max(scaled, hn::Set(d, -extrinsic_limit)), hn::Set(d, extrinsic_limit));
    }

    window_checks check_windows(rows decided) const
    {
        const uint32_t* weights = &d_code.crc_weights()[d_code.size() - d_length];
        vec low = hn::Zero(d), high = hn::Zero(d), ties = hn::Zero(d);
        for (int k = 0; k < d_length; k++) {
            const vec ones = hn::ShiftRight<15>(decided[k]);
            low = hn::Xor(low, hn::And(ones, hn::Set(d, static_cast<int16_t>(weights[k]))));
            high = hn::Xor(high, hn::And(ones, hn::Set(d, static_cast<int16_t>(weights[k] >> 16))));
            ties = hn::Or(ties, hn::VecFromMask(d, hn::Eq(decided[k], hn::Zero(d))));
        }
        window_checks checks;
        hn::Store(low, d, checks.low);
        hn::Store(high, d, checks.high);
        hn::Store(ties, d, checks.ties);
        return checks;
    }

    //! A window's remainder stands for its bits, as if it were the last 24 of them.
    bool crc_holds(const window_checks& checks, size_t block) const
    {
        const int count = d_windows.count, bits = std::min(d_length, crc_bits);
        uint32_t remainder = 0;
        for (int window = 0; window < count; window++) {
            const size_t lane = block * count + window;
            if (checks.ties[lane]) {
                return false;
            }
            const uint32_t own = uint16_t(checks.low[lane]) | checks.high[lane] << 16;
            const uint32_t* weights = &d_code.crc_weights()[(window + 1) * d_length - bits];
            for (int i = 0; i < bits; i++) {
                remainder ^= weights[i] & -(own >> (bits - 1 - i) & 1);
            }
        }
        return remainder == 0;
    }

    void decide(rows decided, size_t block, uint8_t* bits) const
    {
        const int count = d_windows.count, length = d_length;
        for (int window = 0; window < count; window++) {
            const int16_t* lane = &decided.at(0, block * count + window);
#pragma GCC unroll 4
            for (int k = 0; k < length; k++) {
                bits[window * length + k] = lane[k * lanes] < 0;
            }
        }
    }

    const turbo_code& d_code;
    const turbo_windows& d_windows;
    const int d_length;
    const rows d_channel; //!< the three streams, then the first interleaved
    const rows d_tails, d_input, d_posterior, d_message;
    const windowed_trellis d_trellis;
    int16_t* const d_levels; //!< one block as it came
};

} // namespace

void decode_batch(const turbo_code& code, const turbo_batch& batch, const turbo_options& options)
{
    thread_local hwy::AlignedFreeUniquePtr<int16_t[]> memory;
    thread_local size_t capacity = 0;
    for (size_t first = 0; first < batch.blocks; first += lanes) {
        const turbo_batch group{ std::min(lanes, batch.blocks - first),
                                 batch.soft + first * 3 * code.stream_length(),
                                 batch.bits + first * code.size(),
                                 batch.crc_ok + first };
        const auto& windows = turbo_windows::of(code, windows_a_block(code.size(), group.blocks));
        if (const size_t needed = lane_decoder::values_needed(code, windows); needed > capacity) {
            memory = hwy::AllocateAligned<int16_t>(needed);
            capacity = needed;
        }
        lane_decoder(code, windows, memory.get()).decode(group, options);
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
