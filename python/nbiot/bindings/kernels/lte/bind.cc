// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/demod/channel.h"
#include "dsp/lte/demod/empty_bins.h"
#include "dsp/lte/detect/pilot_scan.h"

namespace gr::nbiot::bindings {
namespace {

using lte::sample;
using lte::symbol_layout;

constexpr int max_slots = 1 << 13;

symbol_layout
make_layout(double start, int slots, bool narrow, int tones, double first_tone, double cfo)
{
    require(std::abs(start) < 1e9, "start must be within 1e9 samples");
    require(slots >= 1 && slots <= max_slots, "slots must be 1 to 8192");
    require(tones == 1 || (!narrow && (tones == 3 || tones == 6 || tones == 12)),
            "tones must be 1, or at 15 kHz 3, 6 or 12");
    require(std::abs(first_tone) <= 1 && std::abs(cfo) <= 1, "frequencies must be -1 to 1");
    return { start, slots, narrow, tones, first_tone, cfo };
}

template <typename T>
void require_grid(const array<T>& values, const symbol_layout& layout)
{
    require(values.ndim() == 2 && values.shape(0) == layout.symbols() &&
                values.shape(1) == layout.tones,
            "values must have shape (7 * slots, tones)");
}

array<sample> demodulate(const array<sample>& samples, const symbol_layout& layout)
{
    const auto baseband = signal_of(samples);
    array<sample> values({ layout.symbols(), layout.tones });
    sample* out = values.mutable_data();
    {
        const python_unlocked unlocked;
        lte::demodulate(baseband, layout, 0, lte::symbols_per_slot, out);
    }
    return values;
}

array<sample> modulate(const symbol_layout& layout, const array<sample>& values, py::ssize_t count)
{
    require_grid(values, layout);
    auto samples = silence(count);
    sample* out = samples.mutable_data();
    {
        const python_unlocked unlocked;
        lte::modulate(layout, values.data(), out, count);
    }
    return samples;
}

array<sample> modulate_through(const array<double>& windows,
                               const symbol_layout& layout,
                               const array<sample>& values,
                               py::ssize_t count)
{
    require_grid(values, layout);
    const auto list = windows_of(windows);
    auto samples = silence(count);
    sample* out = samples.mutable_data();
    {
        const python_unlocked unlocked;
        lte::modulate_through(list, layout, values.data(), out, count);
    }
    return samples;
}

auto equalise(const array<sample>& samples,
              const array<float>& weights,
              const array<double>& windows,
              const symbol_layout& layout,
              const array<sample>& mean,
              const array<float>& variance,
              float power,
              float noise)
{
    require(samples.size() > 0 && weights.size() == samples.size(),
            "there must be a weight for each sample");
    require_grid(mean, layout);
    require_grid(variance, layout);
    const auto positive = [](float value) { return value > 0 && std::isfinite(value); };
    require(positive(power) && positive(noise) && every(variance, positive),
            "variances must be positive and finite");
    const auto baseband = signal_of(samples);
    const auto list = windows_of(windows);
    array<sample> estimate({ layout.symbols(), layout.tones });
    array<float> error({ layout.symbols(), layout.tones });
    sample* estimate_out = estimate.mutable_data();
    float* error_out = error.mutable_data();
    {
        const python_unlocked unlocked;
        const lte::beliefs prior{ mean.data(), variance.data() };
        lte::equalise(
            baseband, weights.data(), list, layout, prior, power, noise, estimate_out, error_out);
    }
    return std::pair(estimate, error);
}

auto scan_pilots(const array<sample>& samples,
                 const array<sample>& waveform,
                 const array<sample>& weights,
                 int slot_size,
                 int step,
                 bool as_share)
{
    const py::ssize_t slots = weights.size(), length = waveform.size();
    require(slots >= 2 && slots <= max_slots && (slots & (slots - 1)) == 0,
            "the number of weights must be a power of two from 2 to 8192");
    require(length >= 1 && length <= 1024, "the waveform must have 1 to 1024 samples");
    require(step >= 1 && (step & (step - 1)) == 0 && step <= slot_size && slot_size <= 1024,
            "the step must be a power of two, and the slot size from that to 1024");
    require(samples.ndim() == 2 && samples.shape(0) >= 1 && samples.shape(0) <= 8,
            "samples must have shape (1 to 8 branches, count)");
    const int branches = samples.shape(0);
    lte::correlations matched(branches, slots, slot_size, step, length);
    for (int branch = 0; branch < branches; ++branch) {
        const lte::signal own{ samples.data() + branch * samples.shape(1), samples.shape(1) };
        for (int slot = 0; slot < slots; ++slot) {
            const sample* in =
                own.read(slot * slot_size, matched.samples_read(), matched.scratch());
            matched.match(branch, slot, in, waveform.data());
        }
    }
    lte::coherent_sum sum({ weights.data(), weights.data() + slots }, branches, as_share);
    const auto peak = sum.peak(matched, 0);
    return std::tuple(peak.power, peak.timing * step, peak.cycles_per_slot);
}

auto smooth(const array<sample>& values)
{
    require(values.ndim() == 2 && values.shape(0) >= 1 && values.shape(0) <= max_slots &&
                values.shape(1) >= 1 && values.shape(1) <= lte::max_tones,
            "estimates must have shape (1 to 8192 slots, 1 to 12 tones)");
    lte::ls_estimates measured(values.shape(0), values.shape(1));
    std::copy_n(values.data(), values.size(), measured[0]);
    const lte::channel_estimate fitted(measured);
    return std::pair(array<sample>({ measured.slots, measured.tones }, fitted.value[0]),
                     fitted.error);
}

const subject lte_subject("lte", [](py::module_& module) {
    using namespace py::literals;
    py::class_<symbol_layout>(module, "SymbolLayout")
        .def(py::init(&make_layout),
             "start"_a,
             "slots"_a,
             "narrow"_a,
             "tones"_a,
             "first_tone"_a,
             "cfo"_a);
    module.def("demodulate", &demodulate, "samples"_a, "layout"_a);
    module.def("modulate", &modulate, "layout"_a, "values"_a, "count"_a);
    module.def(
        "modulate_through", &modulate_through, "windows"_a, "layout"_a, "values"_a, "count"_a);
    module.def("equalise",
               &equalise,
               "samples"_a,
               "weights"_a,
               "windows"_a,
               "layout"_a,
               "mean"_a,
               "variance"_a,
               "power"_a,
               "noise"_a);
    module.def("scan_pilots",
               &scan_pilots,
               "samples"_a,
               "waveform"_a,
               "weights"_a,
               "slot_size"_a,
               "step"_a,
               "as_share"_a);
    module.def("smooth", &smooth, "estimates"_a);
    bind_lte_codes(module);
    bind_lte_stages(module);
    bind_lte_track(module);
});

} // namespace
} // namespace gr::nbiot::bindings
