// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/demod/track.h"
#include "dsp/lte/detect/detector.h"
#include "dsp/lte/thresholds.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using namespace py::literals;
using lte::candidate, lte::footprint, lte::residual, lte::sample, lte::sync;

constexpr double rate = 1 / lte::hz(1);

lte::span checked_rows(int64_t first, int64_t end)
{
    require(is_time(1e3 * first) && is_time(1e3 * end) && first <= end && end - first <= 1 << 13,
            "rows must be in order, and at most 8192");
    return { first, end };
}

void append(residual& self,
            const array<sample>& samples,
            const array<sample>& noise,
            const std::optional<array<double>>& windows)
{
    const int antennas = self.antennas();
    require(samples.ndim() == 2 && samples.shape(0) == antennas,
            "samples must have shape (antennas, count)");
    const bool for_each_window =
        noise.ndim() == 3 && windows && noise.shape(0) == windows->shape(0);
    require(
        (for_each_window || noise.ndim() == 2) && noise.shape(noise.ndim() - 1) == antennas &&
            noise.shape(noise.ndim() - 2) == antennas &&
            every(noise, [](sample each) { return lte::power(each) < 1e37f; }),
        "the noise must be finite, with shape (antennas, antennas) or one such for each window");
    const auto list = windows ? windows_of(*windows) : std::vector<lte::window>();
    const double end = self.end();
    require(list.empty() || (list[0].start > end - 1 && list.back().start < end + samples.shape(1)),
            "windows must open within their samples");
    const python_unlocked released;
    std::vector<lte::antenna_matrix> covariances;
    for (py::ssize_t at = 0; at < noise.size(); at += antennas * antennas) {
        covariances.emplace_back(
            Eigen::MatrixXcf::Map(noise.data() + at, antennas, antennas).transpose());
    }
    self.append(
        samples.data(), samples.shape(1), windows ? &list : nullptr, covariances, for_each_window);
}

template <void (residual::*read)(lte::span, int, sample*) const>
array<sample> read_rows(const residual& self, int64_t first, int64_t end)
{
    require(is_time(first) && first <= end && end - first <= max_samples, "too many samples");
    array<sample> samples({ py::ssize_t{ self.antennas() }, py::ssize_t{ end - first } });
    for (int row = 0; row < self.antennas(); ++row) {
        (self.*read)({ first, end }, row, samples.mutable_data() + row * (end - first));
    }
    return samples;
}

array<float> levels(const residual& self, int64_t first, int64_t end, int step)
{
    require(step >= 1, "step must be positive");
    const lte::energy_map energy(self, checked_rows(first, end), 0, { 0, lte::hz(200e3) });
    array<float> means({ py::ssize_t((end - first) / step), py::ssize_t{ lte::max_tones } });
    float* out = means.mutable_data();
    for (int64_t row = first; row + step <= end; row += step) {
        for (int tone = 0; tone < lte::max_tones; ++tone) {
            *out++ = energy.level(energy.subcarrier(tone), row, row + step) - lte::tiny;
        }
    }
    return means;
}

auto adder(float gain)
{
    return [gain](residual& self, const lte::replica& burst) {
        require(burst.blocks[0].gains.size() == self.antennas(),
                "the replica must have the residual's antennas");
        const python_unlocked released;
        for (const lte::waveform& each : burst.blocks) {
            self.add(each, gain);
        }
    };
}

void bind_values(py::module_& module)
{
    py::class_<footprint>(module, "Footprint")
        .def(py::init([](double start,
                         double end,
                         double centre_hz,
                         int tones,
                         int spacing_hz,
                         float power) {
                 const double spacing = spacing_hz / rate;
                 return footprint{ start, end, centre_hz / rate, tones * spacing, spacing, power };
             }),
             "start"_a,
             "end"_a,
             "centre_hz"_a,
             "tones"_a,
             "spacing_hz"_a,
             "power"_a)
        .def_readonly("start", &footprint::start)
        .def_readonly("end", &footprint::end)
        .def_readonly("power", &footprint::power)
        .def_property_readonly("centre_hz",
                               [](const footprint& self) { return self.centre * rate; })
        .def_property_readonly(
            "tones",
            [](const footprint& self) { return std::lround(self.bandwidth / self.spacing); })
        .def_property_readonly(
            "spacing_hz", [](const footprint& self) { return std::lround(self.spacing * rate); })
        .def(
            "moved",
            [](footprint self, double time, double hz) {
                self.start += time, self.end += time, self.centre += hz / rate;
                return self;
            },
            "time"_a,
            "hz"_a)
        .def("shared_time", &footprint::shared_time, "other"_a)
        .def("power_in", &footprint::power_in, "other"_a, "own_gain"_a, "sidelobe_limit"_a);
    py::class_<lte::claim>(module, "Claim")
        .def(py::init<footprint, float, float, double, double>(),
             "where"_a,
             "own_gain"_a,
             "sidelobe_limit"_a,
             "first_start"_a,
             "last_start"_a)
        .def_readonly("where", &lte::claim::where)
        .def_property_readonly("end", [](const lte::claim& self) { return self.where.end; });
    py::class_<sync>(module, "Sync")
        .def_readonly("bits_per_symbol", &sync::bits_per_symbol)
        .def_readonly("start", &sync::start)
        .def_readonly("frame_slot", &sync::frame_slot)
        .def_readonly("slots", &sync::slots)
        .def_readonly("signal", &sync::signal)
        .def_readonly("noise", &sync::noise)
        .def_property_readonly("cfo_hz", [](const sync& self) { return self.cfo * rate; })
        .def_property_readonly(
            "allocation",
            [](const sync& self) {
                const lte::allocation& shape = self.shape;
                return std::tuple(shape.narrow ? 3750 : 15000, shape.tones(), shape.subcarrier);
            })
        .def("moved", &sync::moved, "slots"_a)
        .def("where", &sync::where, "slots"_a);
    py::class_<candidate>(module, "Candidate")
        .def_readonly("sync", &candidate::estimate)
        .def_readonly("llr", &candidate::llr)
        .def_readonly("threshold", &candidate::threshold)
        .def_readonly("onset_llr", &candidate::onset_llr)
        .def_property_readonly("where", &candidate::where)
        .def(
            "over",
            [](candidate self, const sync& first, int slots) {
                require(slots >= 1 && slots <= 1024, "a run has 1 to 1024 slots");
                self.estimate = first;
                self.estimate.slots = slots;
                return self;
            },
            "first"_a,
            "slots"_a)
        .def_property_readonly("needs", [](const candidate& self) {
            return lte::samples_to_synchronise(self.estimate);
        });
    py::class_<lte::replica>(module, "Replica")
        .def_readonly("sync", &lte::replica::mean)
        .def_readonly("where", &lte::replica::where)
        .def_readonly("parts", &lte::replica::parts);
}

void bind_residual(py::module_& module)
{
    py::class_<residual>(module, "Residual")
        .def(py::init([](int antennas, int64_t start) {
                 require(antennas >= 1 && antennas <= lte::max_antennas && is_time(10.0 * start),
                         "a residual needs 1 to 8 antennas, and a start within 1e13");
                 return std::make_unique<residual>(antennas, start);
             }),
             "antennas"_a,
             "start"_a)
        .def_property_readonly("start", &residual::start)
        .def_property_readonly("end", &residual::end)
        .def("append", &append, "samples"_a, "noise"_a, "windows"_a)
        .def("close", &residual::close)
        .def("holds", &residual::holds, "end"_a)
        .def("forget_before", &residual::forget_before, "time"_a)
        .def("subtract", adder(-1), "replica"_a)
        .def("restore", adder(1), "replica"_a)
        .def("read", &read_rows<&residual::read_antenna>, "first"_a, "end"_a)
        .def("read_whitened", &read_rows<&residual::read_whitened>, "first"_a, "end"_a)
        .def("levels", &levels, "first"_a, "end"_a, "step"_a);
}

std::shared_ptr<lte::dmrs> make_dmrs(const array<sample>& values)
{
    require(values.ndim() == 3 && values.size() > 0 && values.size() <= max_samples,
            "the DMRS must have shape (phases, slots, tones)");
    const int phases = values.shape(0), slots = values.shape(1), tones = values.shape(2);
    require(phases <= 20 && (tones == 1 || tones == 3 || tones == 6 || tones == 12),
            "the DMRS must have at most 20 phases, and 1, 3, 6 or 12 tones");
    return std::make_shared<lte::dmrs>(
        lte::dmrs{ phases, slots, tones, { values.data(), values.data() + values.size() } });
}

lte::search_space
make_space(const std::vector<std::tuple<int, int, std::shared_ptr<lte::dmrs>>>& allocations,
           int bits_per_symbol,
           double cfo_hz,
           double max_cfo_hz,
           double pull_in_hz)
{
    require(std::abs(cfo_hz) <= 130e3 && max_cfo_hz >= 0 && max_cfo_hz <= 50e3 &&
                pull_in_hz <= 200e3,
            "a frequency error must be 0 to 50 kHz, and a pull-in at most 200 kHz");
    lte::search_space space{
        {}, bits_per_symbol, cfo_hz / rate, max_cfo_hz / rate, pull_in_hz / rate
    };
    for (const auto& [spacing_hz, subcarrier, pilots] : allocations) {
        const bool narrow = spacing_hz == 3750;
        require(pilots && (!narrow || pilots->tones == 1) && subcarrier >= 0 &&
                    subcarrier <= (narrow ? 48 : 12) - pilots->tones,
                "each allocation must lie within the carrier");
        space.allocations.push_back({ narrow, subcarrier, pilots });
    }
    return space;
}

lte::detector make_detector(const lte::search_space& space,
                            const std::vector<std::tuple<int, int, int, float, bool>>& rows)
{
    std::vector<lte::integration> table;
    for (const auto& [spacing_hz, tones, slots, gate, at_onsets] : rows) {
        require(slots >= 2 && slots <= 1024 && (slots & (slots - 1)) == 0 && gate >= 0 &&
                    (gate || (!at_onsets && tones > 1)),
                "a run needs a power of two of slots, 2 to 1024, and a gate unless it has several "
                "tones");
        table.push_back({ spacing_hz == 3750, tones, slots, gate, at_onsets });
    }
    return { space, table };
}

auto detect(const lte::detector& self,
            const residual& carrier,
            int64_t first,
            int64_t end,
            const std::vector<lte::claim>& claims,
            const std::optional<std::pair<double, double>>& frames)
{
    const lte::span ends = checked_rows(first, end);
    std::optional<lte::frame_timing> timing;
    if (frames) {
        timing = { frames->first, frames->second };
        require(is_time(timing->time) && timing->slack >= 0 &&
                    timing->slack <= lte::wide_slot_size / 2,
                "frames need a time, and a slack of at most half a slot");
    }
    return unlocked([&] { return self.detect(carrier, ends, claims, timing); });
}

auto strong_onsets(const lte::detector& self,
                   const residual& carrier,
                   int64_t first,
                   int64_t end,
                   const std::vector<lte::claim>& claims)
{
    const lte::span ends = checked_rows(first, end);
    return unlocked([&] { return self.strong_onsets(carrier, ends, claims); });
}

void bind_detector(py::module_& module)
{
    py::class_<lte::dmrs, std::shared_ptr<lte::dmrs>>(module, "Dmrs")
        .def(py::init(&make_dmrs), "values"_a);
    py::class_<lte::search_space>(module, "SearchSpace")
        .def(py::init(&make_space),
             "allocations"_a,
             "bits_per_symbol"_a,
             "cfo_hz"_a,
             "max_cfo_hz"_a,
             "pull_in_hz"_a);
    py::class_<lte::detector>(module, "Detector")
        .def(py::init(&make_detector), "space"_a, "table"_a)
        .def("detect",
             &detect,
             "residual"_a,
             "first"_a,
             "end"_a,
             "claims"_a,
             "frames"_a = py::none())
        .def("strong_onsets", &strong_onsets, "residual"_a, "first"_a, "end"_a, "claims"_a);
    module.def(
        "synchronise",
        [](const residual& carrier,
           const lte::search_space& space,
           const candidate& seen,
           double earliest,
           int most_slots) {
            require(is_time(earliest), "earliest must be a time");
            return unlocked([&] {
                return lte::synchronise(
                    carrier, space, seen.range, seen.estimate, earliest, most_slots);
            });
        },
        "residual"_a,
        "space"_a,
        "candidate"_a,
        "earliest"_a,
        "most_slots"_a = max_slots);
    module.def(
        "synchronise_granted",
        [](const residual& carrier,
           const lte::search_space& space,
           double due,
           int frame_slot,
           int slots) {
            require(space.allocations.size() == 1 &&
                        (space.bits_per_symbol == 1 || space.bits_per_symbol == 2),
                    "a grant has one allocation and one modulation");
            require(is_time(due) && slots >= 2 && slots <= max_slots, "no such start or length");
            return unlocked(
                [&] { return lte::synchronise_granted(carrier, space, due, frame_slot, slots); });
        },
        "residual"_a,
        "space"_a,
        "due"_a,
        "frame_slot"_a,
        "slots"_a);
}

} // namespace

void bind_lte_stages(py::module_& module)
{
    module.attr("SURE_LLR") = lte::thresholds::sure_llr;
    module.attr("OFF_TIME_PENALTY") = lte::thresholds::off_time_penalty;
    module.attr("END_SPAN") = lte::thresholds::end_span;
    module.attr("PART_LLR") = lte::thresholds::part_llr;
    bind_values(module);
    bind_residual(module);
    bind_detector(module);
}

} // namespace gr::nbiot::bindings
