// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/demod/parts.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using namespace py::literals;
using lte::residual, lte::sample, lte::sync, lte::track;

int followed(const track& self, int slots)
{
    require(slots >= 1 && slots <= self.slots(), "those slots have not been followed");
    return slots;
}

array<float> soft_bits(track& self, const residual& carrier, int slots, int rounds)
{
    require(rounds >= 1 && rounds <= 100, "rounds must be 1 to 100");
    followed(self, slots);
    const auto soft = unlocked([&] { return self.soft_bits(carrier, slots, rounds); });
    return array<float>({ slots, self.bits_per_slot() }, soft.data());
}

lte::replica remodulate(track& self, const residual& carrier, const array<uint8_t>& bits)
{
    require(bits.ndim() == 2 && bits.shape(0) <= max_slots && bits.shape(1) == self.bits_per_slot(),
            "bits must have shape (slots, bits a slot)");
    const int slots = followed(self, bits.shape(0));
    return unlocked([&] { return self.remodulate(carrier, bits.data(), slots); });
}

track resumed(const track& self, int slots, int length)
{
    require(length >= 0 && length <= max_slots &&
                (self.pauses().empty() || slots > self.pauses().back().first),
            "a pause must follow the others, and last 0 to 40960 slots");
    return self.resumed(followed(self, slots), length);
}

lte::sounding sound(track& self, const residual& carrier, int slots, int first, int count)
{
    require(first >= -max_slots && first <= max_slots && count >= 1 && count <= max_slots,
            "at most 40960 slots can be sounded");
    return self.sound(carrier, followed(self, slots), first, count);
}

auto parts(const lte::sounding& self, const sync& burst, int first, float least)
{
    require(self.pilots.tones == burst.shape.tones() && least > 0 && std::abs(first) <= max_slots,
            "the burst must have the tones that were sounded, and a part a positive LLR");
    return lte::parts_in(self, burst, first, least);
}

auto resumption_llrs(const lte::sounding& self, const sync& burst, const array<sample>& conjugates)
{
    require(self.pilots.tones == 1 && conjugates.size() > 0 && conjugates.ndim() >= 1 &&
                conjugates.ndim() <= 2,
            "a single tone's DMRS must have shape (slots,) or (units, slots)");
    const bool for_each_unit = conjugates.ndim() == 2;
    const int window = conjugates.shape(for_each_unit), unit = burst.shape.postponed_slots();
    require(!for_each_unit || conjugates.shape(0) > (self.pilots.slots - window) / unit,
            "there must be a DMRS for each unit");
    return lte::resumption_llrs(self, burst, conjugates.data(), window, for_each_unit);
}

} // namespace

void bind_lte_track(py::module_& module)
{
    py::class_<lte::sounding>(module, "Sounding")
        .def("parts", &parts, "burst"_a, "first"_a, "least"_a)
        .def("may_resume", &lte::may_resume, "burst"_a)
        .def("resumption_llrs", &resumption_llrs, "burst"_a, "conjugates"_a);
    py::class_<track>(module, "Track")
        .def(py::init<sync>(), "first"_a)
        .def_property_readonly("sync", &track::first)
        .def_property_readonly("block_slots", &track::block_slots)
        .def_property_readonly("slots", &track::slots)
        .def_property_readonly("likeliest_slots", &track::likeliest_slots)
        .def_property_readonly("ended", &track::ended)
        .def(
            "llr",
            [](const track& self, int slots) {
                return slots ? self.llr(followed(self, slots)) : 0.0f;
            },
            "slots"_a)
        .def(
            "extend",
            [](track& self, const residual& carrier, int slots, bool while_present) {
                require(slots <= max_slots, "slots must be at most 40960");
                return unlocked([&] { return self.extend(carrier, slots, while_present); });
            },
            "residual"_a,
            "slots"_a,
            "while_present"_a)
        .def_property_readonly("pauses", &track::pauses)
        .def_property_readonly(
            "llrs",
            [](const track& self) { return array<float>(self.llrs().size(), self.llrs().data()); })
        .def(
            "end_of",
            [](const track& self, int slots) { return self.end_of(followed(self, slots)); },
            "slots"_a)
        .def(
            "stops",
            [](const track& self, int after) {
                require(after >= 0 && after <= max_slots, "after must be 0 to 40960");
                return lte::stops(self, after);
            },
            "after"_a)
        .def_property_readonly("first_silence", &lte::first_silence)
        .def("resumed", &resumed, "slots"_a, "length"_a)
        .def("sound", &sound, "residual"_a, "slots"_a, "first"_a, "count"_a)
        .def("soft_bits", &soft_bits, "residual"_a, "slots"_a, "rounds"_a)
        .def(
            "first_jump",
            [](track& self, const residual& carrier, int slots) {
                return self.first_jump(carrier, followed(self, slots));
            },
            "residual"_a,
            "slots"_a)
        .def("remodulate", &remodulate, "residual"_a, "bits"_a)
        .def(
            "pilot_estimates",
            [](track& self, const residual& carrier, int slots) {
                const auto all = self.pilot_estimates(carrier, followed(self, slots));
                return array<sample>({ all.slots, all.tones }, all[0]);
            },
            "residual"_a,
            "slots"_a);
}

} // namespace gr::nbiot::bindings
