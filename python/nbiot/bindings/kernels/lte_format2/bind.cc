// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/demod/track.h"
#include "dsp/lte/format2/detector.h"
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

detector
make_detector(double cfo_hz, const std::vector<search_fields>& wanted, const array<float>& signs)
{
    require(is_frequency(cfo_hz) && signs.size() == dmrs_sequences * most_slots,
            "the error must lie within the baseband, and the signs have shape (16, 512)");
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
            require(sequence >= 0 && sequence < dmrs_sequences && overlays.size() >= 2 &&
                        every(
                            overlays.data(), overlays.size(), [](unsigned k) { return k < 3; }),
                    "a cell needs a sequence below 16, and a frame's overlays below 3");
            own.cells.push_back({ sequence, overlays });
        }
    }
    return { hz(cfo_hz), searches, { signs.data(), signs.data() + signs.size() } };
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

array<sample> symbols(const residual& carrier, const tone_fields& where, int slots)
{
    require(slots >= 1 && slots <= 8 * most_slots, "slots must be 1 to 4096");
    const tone own = tone_of(where);
    array<sample> values({ carrier.antennas(), slots, symbols_per_slot });
    read_symbols(carrier, own, slots, values.mutable_data());
    return values;
}

lte::replica replica_of(const residual& carrier,
                        const tone_fields& where,
                        const std::vector<std::pair<double, int>>& spans,
                        const array<sample>& sent)
{
    std::vector<unbroken_slots> parts;
    py::ssize_t slots = 0;
    for (const auto& [start, count] : spans) {
        require(is_time(start) && count >= 1, "each part needs a time and some slots");
        parts.push_back({ start, count });
        slots += count;
    }
    require(slots >= 1 && slots <= most_slots && sent.size() == slots * symbols_per_slot &&
                every(sent, [](sample each) { return lte::power(each) < 2; }),
            "sent must have shape (slots, 7) for 1 to 512 slots, and a power of at most 1");
    const tone own = tone_of(where);
    return unlocked([&] { return remodulate(carrier, own, parts, sent.data()); });
}

const subject format2_subject("lte_format2", [](py::module_& module) {
    module.attr("LEAST_LLR") = thresholds::noise_gate;
    py::class_<detector>(module, "Detector")
        .def(py::init(&make_detector), "cfo_hz"_a, "searches"_a, "signs"_a)
        .def("detect", &detect, "residual"_a, "first"_a, "end"_a, "claims"_a);
    module.def("symbols", &symbols, "residual"_a, "tone"_a, "slots"_a);
    module.def("remodulate", &replica_of, "residual"_a, "tone"_a, "parts"_a, "sent"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
