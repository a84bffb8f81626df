// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <cstdint>
#include <deque>
#include <exception>
#include <vector>

namespace gr::nbiot::lte {

//! One of LTE's FFT windows: 32 samples of baseband.
struct window {
    double start;
    double first_bin; //!< the lowest empty bin's frequency
};

struct span {
    int64_t first, end;
};

//! The samples asked for have yet to arrive.
struct starved : std::exception {
    const char* what() const noexcept override { return "the samples have yet to arrive"; }
};

//! The part of one carrier that the search still needs. All else reads as zero.
class baseband
{
public:
    explicit baseband(int64_t start) : d_start(start), d_first(start), d_end(start) {}

    //! `windows` is null where the carrier was only filtered.
    void append(const signal& samples, const std::vector<window>* windows);
    void close() { d_closed = true; }
    void forget_before(int64_t time);

    int64_t start() const { return d_start; }
    int64_t end() const { return d_end; }
    //! How far the last read that starved had wanted to go.
    int64_t needed() const { return d_needed; }

    //! Throws `starved` if the carrier has not got so far, and may yet. So does `read`.
    void require(int64_t end) const;
    void read(span range, sample* samples) const;
    std::vector<sample> read(span range) const;
    //! The samples from this time on, if so many lie together; or else null.
    const sample* in_place(int64_t first, int count) const;
    void subtract(int64_t first, const std::vector<sample>& samples);

    //! LTE's windows that lie within the range, timed from its start.
    std::vector<window> windows(span range) const;
    //! The parts of the range in which nothing was cancelled, timed from its start.
    std::vector<span> filtered(span range) const;

private:
    static constexpr int64_t chunk_size = 1 << 13;

    //! Calls visit(chunk, index in it, index in the range, count) for what is held of the range.
    template <typename Visitor>
    void for_each_part(span range, Visitor visit) const;

    int64_t d_start, d_first, d_end;
    mutable int64_t d_needed = 0;
    bool d_closed = false;
    std::deque<std::vector<sample>> d_chunks;
    std::deque<window> d_windows;
    std::deque<span> d_filtered;
};

} // namespace gr::nbiot::lte
