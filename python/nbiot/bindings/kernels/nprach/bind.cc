// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/demod/track.h"
#include "dsp/lte/nprach/follower.h"
#include "dsp/lte/nprach/repetitions.h"
#include "dsp/lte/nprach/tone_replica.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using namespace py::literals;
namespace nprach = lte::nprach;
using nprach::estimate, nprach::followed, nprach::walk;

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

estimate make_estimate(int format,
                       double start,
                       double cfo_hz,
                       const std::vector<int>& offsets,
                       const std::vector<int>& subcarriers)
{
    const auto count = py::ssize_t(offsets.size());
    require((format == 0 || format == 1) && is_time(start) && std::abs(cfo_hz) < 1e6,
            "the format must be 0 or 1, the start a time, and the error within 1 MHz");
    require(
        count >= 1 && count <= 512 && subcarriers.size() == offsets.size() &&
            every(offsets.data(), count, [](unsigned each) { return each < max_samples; }) &&
            every(subcarriers.data(), count, [](int each) { return each > -999 && each < 999; }),
        "there must be 1 to 512 groups, each with an offset from 0 and a subcarrier");
    return { format, start, lte::hz(cfo_hz), offsets, subcarriers };
}

estimate repetition(const estimate& whole, unsigned index)
{
    require(index < whole.offsets.size() / nprach::groups, "there is no such repetition");
    return whole.repetition(index);
}

walk make_walk(const lte::residual& carrier, const estimate& anchor, int known, bool back, int gap)
{
    const auto& tones = anchor.subcarriers;
    require(tones.size() == nprach::groups &&
                tones[0] < *std::min_element(tones.begin(), tones.end()) + 8,
            "the anchor must be one repetition");
    require(known >= 1 && gap >= 0 && gap < max_samples,
            "known must be from 1, and the gap from 0");
    return { carrier, anchor, known, back ? -1 : 1, gap };
}

lte::replica
fit_tones(const lte::residual& carrier, const estimate& own, const lte::footprint& where)
{
    std::vector<nprach::tone> tones;
    for (std::size_t group = 0; group < own.offsets.size(); ++group) {
        const double start = own.start + own.offsets[group];
        tones.push_back({ start, start + own.group_size(), own.frequency(own.subcarriers[group]) });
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
    py::class_<estimate>(module, "Estimate")
        .def(py::init(&make_estimate),
             "format"_a,
             "start"_a,
             "cfo_hz"_a,
             "offsets"_a,
             "subcarriers"_a)
        .def_readonly("format", &estimate::format)
        .def_readonly("start", &estimate::start)
        .def_readonly("offsets", &estimate::offsets)
        .def_readonly("subcarriers", &estimate::subcarriers)
        .def_readonly("power", &estimate::power)
        .def_readonly("noise", &estimate::noise)
        .def_property_readonly("end", &estimate::end)
        .def_property_readonly("cfo_hz", [](const estimate& own) { return own.cfo / lte::hz(1); })
        .def("renumbered", &estimate::renumbered, "shift"_a)
        .def("repetition", &repetition, "index"_a);
    py::class_<followed>(module, "Followed")
        .def_readwrite("estimate", &followed::hops)
        .def_readwrite("repetitions", &followed::repetitions)
        .def_readwrite("band_start", &followed::band_start)
        .def_readonly("llr", &followed::llr)
        .def_readonly("energy", &followed::energy);
    py::class_<walk>(module, "Walk")
        .def(py::init(&make_walk), "residual"_a, "anchor"_a, "known"_a, "back"_a, "gap"_a)
        .def("advance", &walk::advance, "residual"_a)
        .def("run_with", &walk::run_with, "before"_a, "band_starts"_a)
        .def("added_to", &walk::added_to, "whole"_a, "band_start"_a);
    module.def("refine", &nprach::refine, "residual"_a, "estimate"_a, "starts"_a = py::none());
    module.def("significance", &nprach::significance, "residual"_a, "estimate"_a);
    module.def("peak_energy", &nprach::peak_energy, "residual"_a, "estimate"_a, "starts"_a);
    module.def("noise_on", &nprach::noise_on, "residual"_a, "frame"_a, "subcarriers"_a);
    module.def("fit_tones", &fit_tones, "residual"_a, "estimate"_a, "where"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
