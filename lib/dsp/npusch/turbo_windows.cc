// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/turbo_windows.h"

#include <array>
#include <map>
#include <mutex>

namespace gr::nbiot::npusch {
namespace {

//! The window that each window of a block takes its value from.
using window_order = std::array<uint8_t, turbo_windows::most_lanes>;

turbo_windows::shuffle shuffle_of(const window_order& order, int count)
{
    constexpr int half_bytes = turbo_windows::most_lanes;
    turbo_windows::shuffle shuffle;
    for (int byte = 0; byte < 2 * half_bytes; byte++) {
        const int lane = byte / 2, window = lane % count;
        const int source = 2 * (lane - window + order[window]) + byte % 2;
        shuffle.from_half[source / half_bytes][byte] = source % half_bytes;
        shuffle.from_half[1 - source / half_bytes][byte] = 0x80;
    }
    return shuffle;
}

turbo_windows cut(const turbo_code& code, int count)
{
    turbo_windows windows{};
    const int length = code.size() / count;
    windows.count = count;
    windows.length = length;
    windows.interleaved.resize(length);
    windows.deinterleaved.resize(length);

    std::map<window_order, uint16_t> numbers;
    const auto number_of = [&](const window_order& order) {
        const auto [known, is_new] = numbers.try_emplace(order, numbers.size());
        if (is_new) {
            windows.shuffles.push_back(shuffle_of(order, count));
        }
        return known->second;
    };
    for (uint16_t row = 0; row < length; row++) {
        window_order there{}, back{};
        for (int window = 0; window < count; window++) {
            there[window] = code.interleaver()[window * length + row] / length;
            back[there[window]] = window;
        }
        const uint16_t source = code.interleaver()[row] % length;
        windows.interleaved[row] = { source, number_of(there) };
        windows.deinterleaved[source] = { row, number_of(back) };
    }

    window_order previous{}, next{};
    for (int window = 0; window < count; window++) {
        next[window] = (window + 1) % count;
        previous[next[window]] = window;
    }
    windows.from_previous = shuffle_of(previous, count);
    windows.from_next = shuffle_of(next, count);
    return windows;
}

} // namespace

const turbo_windows& turbo_windows::of(const turbo_code& code, int count)
{
    static std::mutex mutex;
    static std::map<std::pair<int, int>, turbo_windows> layouts;
    const std::lock_guard<std::mutex> lock(mutex);
    const std::pair key(code.size(), count);
    const auto known = layouts.find(key);
    return (known != layouts.end() ? known : layouts.emplace(key, cut(code, count)).first)->second;
}

} // namespace gr::nbiot::npusch
