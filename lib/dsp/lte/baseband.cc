// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/baseband.h"

#include <algorithm>

namespace gr::nbiot::lte {

template <typename Visitor>
void baseband::for_each_part(span range, Visitor visit) const
{
    const int64_t end = std::min(range.end, d_end);
    for (int64_t time = std::max(range.first, d_first); time < end;) {
        const int64_t inside = (time - d_first) % chunk_size;
        const int64_t count = std::min(chunk_size - inside, end - time);
        visit((time - d_first) / chunk_size, inside, time - range.first, count);
        time += count;
    }
}

void baseband::append(const signal& samples, const std::vector<window>* windows)
{
    const span added{ d_end, d_end + samples.size };
    d_end = added.end;
    while (d_first + chunk_size * int64_t(d_chunks.size()) < d_end) {
        d_chunks.emplace_back(chunk_size);
    }
    for_each_part(added, [&](int64_t chunk, int64_t inside, int64_t outside, int64_t count) {
        std::copy_n(samples.data + outside, count, &d_chunks[chunk][inside]);
    });
    if (windows) {
        d_windows.insert(d_windows.end(), windows->begin(), windows->end());
    } else if (!d_filtered.empty() && d_filtered.back().end == added.first) {
        d_filtered.back().end = added.end;
    } else {
        d_filtered.push_back(added);
    }
}

void baseband::forget_before(int64_t time)
{
    for (; d_first + chunk_size <= std::min(time, d_end); d_first += chunk_size) {
        d_chunks.pop_front();
    }
    while (!d_windows.empty() && d_windows.front().start < d_first) {
        d_windows.pop_front();
    }
    while (!d_filtered.empty() && d_filtered.front().end < d_first) {
        d_filtered.pop_front();
    }
}

void baseband::require(int64_t end) const
{
    if (end > d_end && !d_closed) {
        d_needed = end;
        throw starved();
    }
}

void baseband::read(span range, sample* samples) const
{
    require(range.end);
    if (range.first < d_first || range.end > d_end) {
        std::fill_n(samples, range.end - range.first, 0);
    }
    for_each_part(range, [&](int64_t chunk, int64_t inside, int64_t outside, int64_t count) {
        std::copy_n(&d_chunks[chunk][inside], count, samples + outside);
    });
}

std::vector<sample> baseband::read(span range) const
{
    std::vector<sample> samples(range.end - range.first);
    read(range, samples.data());
    return samples;
}

const sample* baseband::in_place(int64_t first, int count) const
{
    const int64_t chunk = (first - d_first) / chunk_size, inside = (first - d_first) % chunk_size;
    const bool together =
        first >= d_first && first + count <= d_end && inside + count <= chunk_size;
    return together ? &d_chunks[chunk][inside] : nullptr;
}

void baseband::subtract(int64_t first, const std::vector<sample>& samples)
{
    const span range{ first, first + int64_t(samples.size()) };
    for_each_part(range, [&](int64_t chunk, int64_t inside, int64_t outside, int64_t count) {
        sample* held = &d_chunks[chunk][inside];
        std::transform(held, held + count, &samples[outside], held, std::minus<>());
    });
}

std::vector<window> baseband::windows(span range) const
{
    const auto early = [&](const window& each) { return each.start < range.first; };
    std::vector<window> found;
    for (auto at = std::partition_point(d_windows.begin(), d_windows.end(), early);
         at != d_windows.end() && at->start + wide_fft_size <= range.end;
         ++at) {
        found.push_back({ at->start - range.first, at->first_bin });
    }
    return found;
}

std::vector<span> baseband::filtered(span range) const
{
    std::vector<span> found;
    for (const span& each : d_filtered) {
        const int64_t first = std::max(each.first, range.first),
                      end = std::min(each.end, range.end);
        if (first < end) {
            found.push_back({ first - range.first, end - range.first });
        }
    }
    return found;
}

} // namespace gr::nbiot::lte
