// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/demod/track.h"
#include "dsp/lte/format2/detector.h"
#include "dsp/lte/format2/evidence.h"
#include "dsp/lte/format2/pilots.h"
#include "dsp/lte/format2/thresholds.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using namespace py::literals;
using namespace lte::format2;
using lte::hz, lte::residual, lte::sample, lte::symbols_per_slot;

//! The spacing, the start, the frequency, and the cycles of a slot's silence.
using tone_fields = std::tuple<int, double, double, double>;
//! The spacing, the lowest and highest frequency, the lengths, and each cell's DMRS.
using search_fields = std::
    tuple<int, double, double, std::vector<int>, std::vector<std::pair<int, std::vector<int>>>>;

bool is_frequency(double value_hz) { return std::abs(value_hz) <= 240e3; }

tone tone_of(const tone_fields& fields)
{
    const auto [spacing_hz, start, frequency_hz, silence_cycles] = fields;
    require(is_time(start) && is_frequency(frequency_hz) && std::abs(silence_cycles) < 100,
            "a tone needs a time, a frequency within the baseband, and a few cycles of silence");
    return { spacing_hz == 3750, start, hz(frequency_hz), silence_cycles };
}

tone_fields fields_of(const reading& own)
{
    const auto [narrow, start, frequency, silence_cycles] = own.where;
    return { narrow ? 3750 : 15000, start, frequency / hz(1), silence_cycles };
}

std::vector<float> signs_of(const array<float>& signs)
{
    require(signs.size() == dmrs_sequences * most_slots, "the signs must have shape (16, 512)");
    return { signs.data(), signs.data() + signs.size() };
}

bool are_overlays(const std::vector<int>& frame)
{
    return frame.size() >= 2 && every(frame.data(), frame.size(), [](unsigned k) { return k < 3; });
}

detector
make_detector(double cfo_hz, const std::vector<search_fields>& wanted, const array<float>& signs)
{
    require(is_frequency(cfo_hz), "the error must lie within the baseband");
    std::vector<search> searches;
    for (const auto& [spacing_hz, lowest, highest, lengths, cells] : wanted) {
        require(is_frequency(lowest) && is_frequency(highest) && lowest <= highest,
                "the frequencies must be in order, and within the baseband");
        require(every(lengths.data(),
                      lengths.size(),
                      [](int each) { return each >= 4 && each <= most_slots && each % 4 == 0; }),
                "a run must have 4 to 512 slots, in whole repetitions");
        search& own = searches.emplace_back(
            search{ spacing_hz == 3750, hz(lowest), hz(highest), lengths, {} });
        for (const auto& [sequence, overlays] : cells) {
            require(sequence >= 0 && sequence < dmrs_sequences && are_overlays(overlays),
                    "a cell needs a sequence below 16, and a frame's overlays below 3");
            own.cells.push_back({ sequence, overlays });
        }
    }
    return { hz(cfo_hz), searches, signs_of(signs) };
}

auto detect(const detector& self,
            const residual& carrier,
            int64_t first,
            int64_t end,
            const std::vector<lte::claim>& claims)
{
    require(is_time(1e3 * first) && first <= end && end <= first + (1 << 13),
            "rows must be in order, and at most 8192");
    std::vector<std::tuple<lte::footprint, float, double>> found;
    for (const sighting& each :
         unlocked([&] { return self.detect(carrier, { first, end }, claims); })) {
        found.emplace_back(each.extent(), each.llr, each.where.silence_cycles);
    }
    return found;
}

reading make_reading(const residual& carrier,
                     const tone_fields& where,
                     const std::vector<int>& times,
                     int coherent,
                     const std::optional<array<sample>>& sent)
{
    require(!times.empty() && times.size() <= most_slots && coherent >= 1 && times[0] >= 0 &&
                times.back() < 8 * most_slots && std::is_sorted(times.begin(), times.end()),
            "there must be 1 to 512 times, in order and below 4096, and a coherence from 1");
    grid known(times.size() * symbols_per_slot);
    if (sent) {
        require(sent->size() == py::ssize_t(known.size()) &&
                    every(*sent, [](sample each) { return lte::power(each) < 2; }),
                "sent must have shape (slots, 7), and a power of at most 1");
        std::copy_n(sent->data(), known.size(), known.begin());
    }
    return { carrier, tone_of(where), times, coherent, known };
}

array<sample> symbols_of(const reading& own)
{
    return array<sample>({ own.antennas, own.slots(), symbols_per_slot }, own.symbols.data());
}

double llr(const reading& own, int first, int end)
{
    require(first >= 0 && first <= end && end <= own.slots(), "the slots must be the burst's");
    return own.llr({ first, end });
}

bool demodulate(reading& own, const residual& carrier, double timing_reach, double reach_hz)
{
    require(std::abs(timing_reach) < 1e4 && is_frequency(reach_hz),
            "the reaches must be below 10,000 samples, and within the baseband");
    return own.demodulate(carrier, timing_reach, reach_hz);
}

dmrs_table make_table(const array<float>& signs, const std::map<int, std::vector<int>>& overlays)
{
    for (const auto& [cell_id, frame] : overlays) {
        require(cell_id >= 0 && are_overlays(frame), "a cell needs a frame's overlays below 3");
    }
    return { signs_of(signs), overlays };
}

pilots match(const dmrs_table& table, const reading& symbols, double reach_hz)
{
    require(is_frequency(reach_hz), "the reach must be within the baseband");
    return table.match(symbols, reach_hz);
}

std::optional<int> pause_after(const pilots& burst, int sent)
{
    require(sent >= 1 && sent <= burst.slots(), "the slots sent must be the burst's");
    return first_pause(burst, sent);
}

const subject format2_subject("lte_format2", [](py::module_& module) {
    module.attr("LEAST_LLR") = thresholds::noise_gate;
    py::class_<detector>(module, "Detector")
        .def(py::init(&make_detector), "cfo_hz"_a, "searches"_a, "signs"_a)
        .def("detect", &detect, "residual"_a, "first"_a, "end"_a, "claims"_a);
    module.attr("GREATEST_SHARE") = greatest_share;
    py::class_<reading>(module, "Reading")
        .def(py::init(&make_reading),
             "residual"_a,
             "tone"_a,
             "times"_a,
             "coherent"_a,
             "sent"_a = py::none())
        .def_readonly("times", &reading::times)
        .def_property_readonly("slots", &reading::slots)
        .def_property_readonly("tone", &fields_of)
        .def_property_readonly("symbols", &symbols_of)
        .def_property_readonly("is_short", &is_short)
        .def("llr", &llr, "first"_a, "end"_a)
        .def("demodulate", &demodulate, "residual"_a, "timing_reach"_a, "reach_hz"_a)
        .def("drop_srs", &reading::drop_srs)
        .def("retune_within_slots", &reading::retune_within_slots, "residual"_a)
        .def("score", &score)
        .def("ends", &ends, "residual"_a)
        .def("remodulate", &remodulate, "residual"_a, py::call_guard<python_unlocked>());
    py::class_<sender>(module, "Sender")
        .def_readonly("nack", &sender::nack)
        .def_readonly("cell_id", &sender::cell_id)
        .def_readonly("rnti", &sender::rnti)
        .def_readonly("choices", &sender::choices);
    py::class_<pilots, reading>(module, "Pilots")
        .def_readonly("origins", &pilots::origins)
        .def("first_pause", &pause_after, "sent"_a)
        .def("identify", &identify, "rntis"_a);
    py::class_<dmrs_table>(module, "DmrsTable")
        .def(py::init(&make_table), "signs"_a, "overlays"_a)
        .def("match", &match, "symbols"_a, "reach_hz"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
