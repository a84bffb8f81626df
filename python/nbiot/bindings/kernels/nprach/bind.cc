// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/demod/track.h"
#include "dsp/lte/nprach/repetitions.h"
#include "dsp/lte/nprach/tone_replica.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using namespace py::literals;
namespace nprach = lte::nprach;

std::vector<nprach::repetition> find_repetitions(const lte::residual& carrier,
                                                 int64_t first,
                                                 int64_t end,
                                                 double low_hz,
                                                 double high_hz,
                                                 const std::vector<lte::claim>& claims,
                                                 float least_llr)
{
    require(is_time(1e3 * first) && is_time(1e3 * end) && first <= end && end - first <= 1 << 13,
            "rows must be in order, and at most 8192");
    require(std::abs(low_hz) < 1e6 && std::abs(high_hz) < 1e6, "frequencies must be within 1 MHz");
    const python_unlocked released;
    const auto hops = nprach::find_hops(carrier, { first, end }, lte::hz(low_hz), lte::hz(high_hz));
    return nprach::fit_repetitions(carrier, hops, claims, least_llr);
}

lte::replica fit_tones(const lte::residual& carrier,
                       const array<double>& starts,
                       int length,
                       const array<double>& tones_hz,
                       const lte::footprint& where)
{
    require(starts.size() > 0 && starts.size() <= 512 && tones_hz.size() == starts.size(),
            "there must be 1 to 512 starts, and a frequency for each");
    require(every(starts, is_time) && every(tones_hz, is_time) && length > 1 && length <= 4096,
            "starts and frequencies must be finite, and the length 2 to 4096");
    std::vector<nprach::tone> tones;
    for (py::ssize_t index = 0; index < starts.size(); ++index) {
        const double start = starts.data()[index];
        tones.push_back({ start, start + length, lte::hz(tones_hz.data()[index]) });
    }
    const python_unlocked released;
    return { nprach::fit_tones(carrier, tones), {}, where, { where } };
}

const subject nprach_subject("nprach", [](py::module_& module) {
    py::class_<nprach::repetition>(module, "Repetition")
        .def_readonly("where", &nprach::repetition::where)
        .def_readonly("format", &nprach::repetition::format)
        .def_readonly("first_tone", &nprach::repetition::first_tone)
        .def_readonly("llr", &nprach::repetition::llr);
    module.def("find_repetitions",
               &find_repetitions,
               "residual"_a,
               "first"_a,
               "end"_a,
               "low_hz"_a,
               "high_hz"_a,
               "claims"_a,
               "least_llr"_a);
    module.def(
        "fit_tones", &fit_tones, "residual"_a, "starts"_a, "length"_a, "tones_hz"_a, "where"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
