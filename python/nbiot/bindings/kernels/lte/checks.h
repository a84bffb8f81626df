// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/binding.h"

#include "dsp/lte/symbols.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::bindings {

constexpr py::ssize_t max_samples = 1 << 24;

//! Years of baseband, which a double still holds to a small part of a sample.
inline bool is_time(double value) { return std::abs(value) < 1e14; }

inline lte::signal signal_of(const array<lte::sample>& samples)
{
    require(samples.ndim() == 1, "samples must have one dimension");
    return { samples.data(), samples.size() };
}

inline array<lte::sample> silence(py::ssize_t count)
{
    require(count >= 0 && count <= max_samples, "count must be 0 to 2^24");
    return zeros<lte::sample>({ count });
}

inline std::vector<lte::window> windows_of(const array<double>& windows)
{
    require(windows.ndim() == 2 && windows.shape(1) == 2, "windows must have shape (count, 2)");
    require(every(windows, is_time), "windows must be within 1e14 samples");
    std::vector<lte::window> list(windows.shape(0));
    for (size_t index = 0; index < list.size(); ++index) {
        list[index] = { windows.data()[2 * index], windows.data()[2 * index + 1] };
        require(!index || list[index].start >= list[index - 1].start, "windows must be in order");
    }
    return list;
}

//! The longest burst, and as much again to look past its end.
constexpr int max_slots = 2 * 20480;

void bind_lte_codes(py::module_& module);
void bind_lte_stages(py::module_& module);
void bind_lte_track(py::module_& module);

} // namespace gr::nbiot::bindings
