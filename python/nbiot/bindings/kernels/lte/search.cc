// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/detector.h"
#include "dsp/lte/track.h"

#include <pybind11/stl.h>

#include <mutex>

namespace gr::nbiot::bindings {
namespace {

using lte::detection;
using lte::sample;
using lte::sync;

//! The longest burst, and as much again to look past its end.
constexpr int max_slots = 2 * 20480;
constexpr double rate = 1 / lte::hz(1);

//! A watched carrier. Its samples are shared by the detector and the tracks.
struct carrier {
    lte::baseband samples;
    lte::detector detector;
    std::mutex mutex;

    carrier(std::shared_ptr<lte::band_plan> plan, int64_t start)
        : samples(start), detector(std::move(plan), samples)
    {
    }

    //! Lets other Python threads run, but not on this carrier.
    template <typename Work>
    auto unlocked(Work work)
    {
        const python_unlocked released;
        const std::lock_guard lock(mutex);
        return work();
    }
};

struct track {
    std::shared_ptr<carrier> owner;
    lte::track follower;
};

int checked(int slots)
{
    require(slots >= 1 && slots <= max_slots, "slots must be 1 to 40960");
    return slots;
}

lte::span checked_rows(int64_t first, int64_t end)
{
    require(is_time(1e3 * first) && is_time(1e3 * end) && first <= end && end - first <= 4096,
            "rows must be in order, and at most 4096");
    return { first, end };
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

std::shared_ptr<lte::band_plan>
make_plan(const std::vector<std::tuple<bool, int, std::shared_ptr<lte::dmrs>>>& given,
          double max_cfo_hz)
{
    require(!given.empty() && given.size() <= 128, "there must be 1 to 128 allocations");
    require(max_cfo_hz >= 0 && max_cfo_hz <= 50e3, "the frequency error must be 0 to 50 kHz");
    std::vector<lte::allocation> allocations;
    for (const auto& [narrow, subcarrier, pilots] : given) {
        require(pilots && (!narrow || pilots->tones == 1) && subcarrier >= 0 &&
                    subcarrier <= (narrow ? 48 : 12) - pilots->tones,
                "each allocation must lie within the carrier");
        allocations.push_back({ narrow, subcarrier, pilots });
    }
    return std::make_shared<lte::band_plan>(allocations, lte::hz(max_cfo_hz));
}

void append(carrier& self,
            const array<sample>& samples,
            const std::optional<array<double>>& windows)
{
    const auto added = signal_of(samples);
    const auto* parts = reinterpret_cast<const float*>(added.data);
    require(every(parts, 2 * added.size, [](float part) { return std::abs(part) < 1e9f; }),
            "samples must be finite and below 1e9");
    const auto list = windows ? windows_of(*windows) : std::vector<lte::window>();
    self.unlocked([&] {
        const double end = self.samples.end();
        require(list.empty() || (list[0].start > end - 1 && list.back().start < end + added.size),
                "windows must open within their samples");
        self.samples.append(added, windows ? &list : nullptr);
    });
}

array<float> levels(carrier& self, int64_t first, int64_t end, int step)
{
    const lte::span rows = checked_rows(first, end);
    require(step >= 1, "step must be positive");
    array<float> means({ py::ssize_t((end - first) / step), py::ssize_t{ lte::max_tones } });
    float* out = means.mutable_data();
    self.unlocked([&] {
        const auto sums = self.detector.subcarriers(rows);
        for (int64_t row = first; row + step <= end; row += step) {
            for (int tone = 0; tone < lte::max_tones; ++tone) {
                *out++ = sums.mean(tone, row, row + step) - lte::tiny;
            }
        }
    });
    return means;
}

float loudest(carrier& self, int64_t first, int64_t end)
{
    const lte::span rows = checked_rows(first, end);
    require(first < end, "there must be at least one row");
    const auto levels = self.unlocked(
        [&] { return lte::levels_over(self.detector.subcarriers(rows), first, end - first); });
    return *std::max_element(levels.begin(), levels.end());
}

py::tuple subtract(track& self, const array<uint8_t>& bits)
{
    require(bits.ndim() == 2 && bits.shape(0) <= max_slots &&
                bits.shape(1) == self.follower.bits_per_slot(),
            "bits must have shape (slots, bits a slot)");
    const int slots = checked(bits.shape(0));
    const auto whole = self.owner->unlocked([&] {
        const auto taken = self.follower.subtract(bits.data(), slots);
        const auto row = [](double time) { return int64_t(time / lte::wide_slot_size); };
        self.owner->detector.energy().remeasure({ row(taken.mean.start) - 1, row(taken.end) + 2 });
        return taken;
    });
    return py::make_tuple(whole.mean, whole.end);
}

void bind_results(py::module_& module)
{
    py::class_<sync>(module, "Sync")
        .def_readonly("bits_per_symbol", &sync::bits_per_symbol)
        .def_readonly("start", &sync::start)
        .def_readonly("frame_slot", &sync::frame_slot)
        .def_readonly("signal", &sync::signal)
        .def_readonly("noise", &sync::noise)
        .def_property_readonly("cfo_hz", [](const sync& self) { return self.cfo * rate; })
        .def_property_readonly("allocation", [](const sync& self) {
            return std::tuple(
                self.shape.narrow ? 3750 : 15000, self.shape.tones(), self.shape.subcarrier);
        });
    py::class_<detection>(module, "Detection")
        .def_readonly("sync", &detection::estimate)
        .def_readonly("score", &detection::score)
        .def_property_readonly("rise",
                               [](const detection& self) { return self.score - self.evidence; })
        .def_property_readonly("density", &detection::density)
        .def_property_readonly("footprint", [](const detection& self) {
            const sync& own = self.estimate;
            return std::tuple(own.start,
                              self.end(),
                              (own.shape.centre() + own.cfo) * rate,
                              own.shape.bandwidth() * rate,
                              own.signal);
        });
}

void bind_carrier(py::module_& module)
{
    py::enum_<lte::stage>(module, "Stage")
        .value("PLAIN", lte::stage::plain)
        .value("SEVERAL_TONES", lte::stage::several_tones)
        .value("SINGLE_TONES", lte::stage::single_tones)
        .value("WEAK", lte::stage::weak)
        .value("FAINT", lte::stage::faint);
    py::class_<lte::dmrs, std::shared_ptr<lte::dmrs>>(module, "Dmrs").def(py::init(&make_dmrs));
    py::class_<lte::band_plan, std::shared_ptr<lte::band_plan>>(module, "BandPlan")
        .def(py::init(&make_plan));
    py::class_<carrier, std::shared_ptr<carrier>>(module, "Carrier")
        .def(py::init([](std::shared_ptr<lte::band_plan> plan, int64_t start) {
            require(plan && is_time(10.0 * start),
                    "a carrier needs a plan, and a start within 1e13");
            return std::make_shared<carrier>(plan, start);
        }))
        .def("append", &append)
        .def("levels", &levels)
        .def("loudest", &loudest)
        .def("close", [](carrier& self) { self.unlocked([&] { self.samples.close(); }); })
        .def("needed",
             [](carrier& self) { return self.unlocked([&] { return self.samples.needed(); }); })
        .def("forget_before",
             [](carrier& self, int64_t time) {
                 self.unlocked([&] {
                     self.samples.forget_before(time);
                     self.detector.energy().forget_before(time / lte::wide_slot_size);
                 });
             })
        .def("find",
             [](carrier& self, lte::stage which, int64_t first, int64_t end) {
                 const lte::span rows = checked_rows(first, end);
                 return self.unlocked([&] { return self.detector.find(which, rows); });
             })
        .def("acquire", [](carrier& self, const detection& seen, double earliest, int bits) {
            require(is_time(earliest) && bits >= 0 && bits <= 2,
                    "earliest must be a time, and bits 0 to 2");
            return self.unlocked([&] {
                return lte::acquire(self.samples, *seen.where, seen.estimate, earliest, bits);
            });
        });
}

void bind_track(py::module_& module)
{
    py::class_<track>(module, "Track")
        .def(py::init([](std::shared_ptr<carrier> owner, const sync& first) {
            require(owner != nullptr, "a track needs a carrier");
            return track{ owner, { owner->samples, first } };
        }))
        .def_property_readonly("sync", [](const track& self) { return self.follower.first(); })
        .def_property_readonly("piece_slots",
                               [](const track& self) { return self.follower.piece_slots(); })
        .def("subtract", &subtract)
        .def("cancelled",
             [](track& self, int slots) {
                 return self.owner->unlocked(
                     [&] { return self.follower.cancelled(checked(slots)); });
             })
        .def("evidence",
             [](track& self, int slots) {
                 const auto sums =
                     self.owner->unlocked([&] { return self.follower.evidence(checked(slots)); });
                 return array<float>(slots, sums.data());
             })
        .def("soft_bits",
             [](track& self, int slots, int rounds) {
                 require(rounds >= 1 && rounds <= 100, "rounds must be 1 to 100");
                 const auto soft = self.owner->unlocked(
                     [&] { return self.follower.soft_bits(checked(slots), rounds); });
                 return array<float>({ slots, self.follower.bits_per_slot() }, soft.data());
             })
        .def("evenness",
             [](track& self, int slots) {
                 return self.owner->unlocked(
                     [&] { return self.follower.evenness(checked(slots)); });
             })
        .def("first_tones",
             [](track& self, int slots) {
                 const auto all = self.owner->unlocked(
                     [&] { return self.follower.first_tones(checked(slots)); });
                 return array<sample>(all.size(), all.data());
             })
        .def("pilot_gains", [](track& self, int slots) {
            const auto all =
                self.owner->unlocked([&] { return self.follower.pilot_gains(checked(slots)); });
            return array<sample>({ all.slots, all.tones }, all[0]);
        });
}

} // namespace

void bind_lte_search(py::module_& module)
{
    py::register_exception<lte::starved>(module, "StarvedError");
    bind_results(module);
    bind_carrier(module);
    bind_track(module);
}

} // namespace gr::nbiot::bindings
