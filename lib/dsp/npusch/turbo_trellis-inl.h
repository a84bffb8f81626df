// SPDX-License-Identifier: GPL-3.0-or-later
// One constituent decoder. Highway includes this once for each target.
#if defined(NBIOT_TURBO_TRELLIS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef NBIOT_TURBO_TRELLIS_INL_H
#undef NBIOT_TURBO_TRELLIS_INL_H
#else
#define NBIOT_TURBO_TRELLIS_INL_H
#endif

#include "dsp/npusch/turbo_levels.h"
#include "dsp/npusch/turbo_windows.h"

#include <hwy/highway.h>

#include <algorithm>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::npusch::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using tag = hn::CappedTag<int16_t, turbo_windows::most_lanes>;
using vec = hn::Vec<tag>;
constexpr tag d;
constexpr size_t lanes = hn::MaxLanes(d);

constexpr int16_t extrinsic_limit = 1535;
constexpr int16_t unreachable = -12000;
//! Metrics are normalised, and compared with the last sweep's, once in so many steps.
constexpr int chunk_steps = 4;
// Any state reaches any other in three steps, so alpha + branch + beta holds the branches of at
// most 3 + chunk_steps + 3 steps.
static_assert((3 + chunk_steps + 3) * (2 * soft_limit + extrinsic_limit) <= INT16_MAX);
//! Most survivors merge within so many steps. Only the time depends on it.
constexpr int warm_up_steps = 40;

//! Rows of one value a lane.
struct rows {
    int16_t* data;

    HWY_INLINE vec operator[](size_t row) const { return hn::Load(d, data + row * lanes); }
    HWY_INLINE void set(size_t row, vec value) const { hn::Store(value, d, data + row * lanes); }
    rows from(size_t row) const { return { data + row * lanes }; }
    int16_t& at(size_t row, size_t lane) const { return data[row * lanes + lane]; }

    HWY_INLINE vec shuffled(size_t row, [[maybe_unused]] const turbo_windows::shuffle& order) const
    {
#if HWY_TARGET == HWY_SCALAR
        return (*this)[row];
#else
        constexpr size_t half = turbo_windows::most_lanes / 2;
        constexpr hn::Repartition<uint8_t, tag> bytes;
        vec result = hn::Zero(d);
        for (size_t first = 0; first < lanes; first += half) {
            const vec source = hn::LoadDup128(d, &at(row, first));
            const vec taken = hn::BitCast(d, hn::Load(bytes, order.from_half[first / half]));
            result = hn::Or(result, hn::TableLookupBytesOr0(source, taken));
        }
        return result;
#endif
    }
};

//! Adds to a metric the soft values of a branch's bits that are 0; only differences matter.
struct branches {
    vec input, parity;

    HWY_INLINE vec add(vec metric, int state, int bit) const
    {
        if (trellis::parity(state, bit)) {
            return bit ? metric : hn::Add(metric, input);
        }
        return hn::Add(metric, bit ? parity : hn::Add(input, parity));
    }
};

//! The metric of each state.
struct metrics {
    vec of[trellis::states];

    static HWY_INLINE metrics all(int16_t value)
    {
        const vec each = hn::Set(d, value);
        return { { each, each, each, each, each, each, each, each } };
    }

    static HWY_INLINE metrics in_state_zero()
    {
        metrics start = all(unreachable);
        start.of[0] = hn::Zero(d);
        return start;
    }

    HWY_INLINE void normalise()
    {
#pragma GCC unroll 8
        for (int state = trellis::states - 1; state >= 0; state--) {
            of[state] = hn::Sub(of[state], of[0]);
        }
    }

    HWY_INLINE void store(rows to) const
    {
#pragma GCC unroll 8
        for (int state = 0; state < trellis::states; state++) {
            to.set(state, of[state]);
        }
    }

    HWY_INLINE bool equal(rows stored) const
    {
        vec differences = hn::Zero(d);
#pragma GCC unroll 8
        for (int state = 1; state < trellis::states; state++) {
            differences = hn::Or(differences, hn::Xor(of[state], stored[state]));
        }
        return hn::AllTrue(d, hn::Eq(differences, hn::Zero(d)));
    }

    //! Alpha, one step on.
    HWY_INLINE void advance(const branches& branch)
    {
        metrics reached;
#pragma GCC unroll 4
        for (int state = 0; state < trellis::states / 2; state++) {
            const int twin = state + trellis::states / 2;
#pragma GCC unroll 2
            for (int bit = 0; bit < 2; bit++) {
                reached.of[trellis::next(state, bit)] =
                    hn::Max(branch.add(of[state], state, bit), branch.add(of[twin], twin, 1 - bit));
            }
        }
        take(reached);
    }

    //! Beta, one step back. Returns the step's posterior, given its alphas.
    HWY_INLINE vec retreat(const branches& branch, rows alphas)
    {
        metrics earlier;
        vec best[2];
#pragma GCC unroll 8
        for (int i = 0; i < trellis::states; i++) {
            // States that share their successors come together, which spares registers.
            const int state = i / 2 + i % 2 * trellis::states / 2;
            vec onward[2];
#pragma GCC unroll 2
            for (int bit = 0; bit < 2; bit++) {
                onward[bit] = branch.add(of[trellis::next(state, bit)], state, bit);
                const vec path = hn::Add(alphas[state], onward[bit]);
                best[bit] = i == 0 ? path : hn::Max(best[bit], path);
            }
            earlier.of[state] = hn::Max(onward[0], onward[1]);
        }
        take(earlier);
        return hn::Sub(best[0], best[1]);
    }

    HWY_INLINE void take(const metrics& other)
    {
#pragma GCC unroll 8
        for (int state = 0; state < trellis::states; state++) {
            of[state] = other.of[state];
        }
    }
};

/*!
 * \brief The max-log-MAP recursions of whole blocks, run a window to a lane.
 *
 * A window inside a block starts from a guess, which a warm-up in its neighbour gives. It then runs
 * again from the metrics at which its neighbour really ended, until it meets those that it had
 * before. After n sweeps n windows of a block are exact, and all are once they all meet. So the
 * result is that of one recursion through the block. The windows change only the time, which at
 * worst, if the survivors never merge, is that recursion's.
 */
class windowed_trellis
{
public:
    static size_t rows_needed(const turbo_windows& windows)
    {
        return trellis::states * (windows.length + 1 + chunks_in(windows.length) + 1);
    }

    windowed_trellis(const turbo_windows& windows, rows memory)
        : d_windows(windows),
          d_alphas(memory),
          d_betas(memory.from(trellis::states * (windows.length + 1)))
    {
    }

    //! `tail` is beta after a block's last step, in the lane of its last window.
    void decode(rows inputs, rows parities, const metrics& tail, rows posteriors) const
    {
        const soft_values soft{ inputs, parities, posteriors };
        recurse<true>(soft, metrics::in_state_zero());
        recurse<false>(soft, tail);
    }

private:
    struct soft_values {
        rows inputs, parities, posteriors;

        HWY_INLINE branches operator[](int step) const { return { inputs[step], parities[step] }; }
    };

    static int chunks_in(int steps) { return (steps + chunk_steps - 1) / chunk_steps; }

    template <bool forward>
    HWY_INLINE void recurse(soft_values soft, const metrics& known) const
    {
        const int length = d_windows.length, count = d_windows.count;
        const rows ends = forward ? d_alphas.from(trellis::states * length) : d_betas;
        metrics::all(0).store(ends);
        for (int left = std::min(warm_up_steps, (count - 1) * length); left > 0;) {
            const int steps = (left - 1) % length + 1;
            const metrics start = steps == length ? starts<forward>(ends, known) : metrics::all(0);
            warm_up<forward>(soft, start, steps).store(ends);
            left -= steps;
        }
        bool met = sweep<forward, false>(soft, starts<forward>(ends, known));
        for (int sweeps = 1; !met && sweeps < count; sweeps++) {
            met = sweep<forward, true>(soft, starts<forward>(ends, known));
        }
    }

    //! Each window starts where its neighbour ended, and a block's outermost from what is known.
    template <bool forward>
    HWY_INLINE metrics starts(rows ends, const metrics& known) const
    {
        const vec last = hn::Set(d, d_windows.count - 1);
        const auto outermost = hn::Eq(hn::And(hn::Iota(d, 0), last), forward ? hn::Zero(d) : last);
        const auto& neighbour = forward ? d_windows.from_previous : d_windows.from_next;
        metrics start;
        start.of[0] = hn::Zero(d);
#pragma GCC unroll 8
        for (int state = 1; state < trellis::states; state++) {
            start.of[state] =
                hn::IfThenElse(outermost, known.of[state], ends.shuffled(state, neighbour));
        }
        return start;
    }

    //! The bare recursion through the steps that a sweep takes last.
    template <bool forward>
    HWY_INLINE metrics warm_up(soft_values soft, const metrics& start, int steps) const
    {
        const int length = d_windows.length;
        metrics now;
        now.take(start);
        while (steps > 0) {
#pragma GCC unroll 4
            for (int i = 0; i < chunk_steps; i++) {
                if (forward) {
                    now.advance(soft[length - steps]);
                } else {
                    now.retreat(soft[steps - 1], d_alphas);
                }
                if (--steps == 0) {
                    break;
                }
            }
            now.normalise();
        }
        return now;
    }

    //! Runs the windows to their ends, or `again` until they all meet the last sweep's metrics.
    template <bool forward, bool again>
    HWY_INLINE bool sweep(soft_values soft, const metrics& start) const
    {
        const int length = d_windows.length, chunks = chunks_in(length);
        const rows alphas = d_alphas, betas = d_betas;
        metrics now;
        now.take(start);
        for (int done = 0;; done++) {
            const int border = forward ? done : chunks - done;
            const int step = std::min(border * chunk_steps, length);
            const rows stored = forward ? alphas.from(trellis::states * step)
                                        : betas.from(trellis::states * border);
            if (again && now.equal(stored)) {
                return true;
            }
            now.store(stored);
            if (done == chunks) {
                return false;
            }
            const int first = (forward ? border : border - 1) * chunk_steps;
#pragma GCC unroll 4
            for (int i = 0; i < chunk_steps; i++) {
                const int k = first + (forward ? i : chunk_steps - 1 - i);
                const rows alpha = alphas.from(trellis::states * k);
                if (k >= length) {
                    continue;
                }
                if (!forward) {
                    soft.posteriors.set(k, now.retreat(soft[k], alpha));
                    continue;
                }
                if (i > 0) {
                    now.store(alpha);
                }
                now.advance(soft[k]);
            }
            now.normalise();
        }
    }

    const turbo_windows& d_windows;
    const rows d_alphas; //!< before each step, and after the last
    const rows d_betas;  //!< before each chunk, and after the last
};

} // namespace gr::nbiot::npusch::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
