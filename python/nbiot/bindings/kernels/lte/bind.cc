// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/channel.h"
#include "dsp/lte/empty_bins.h"
#include "dsp/lte/pilot_scan.h"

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

py::tuple equalise(const array<sample>& samples,
                   const array<double>& windows,
                   const symbol_layout& layout,
                   const array<sample>& mean,
                   const array<float>& variance,
                   float power,
                   float noise)
{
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
        lte::equalise(baseband, list, layout, prior, power, noise, estimate_out, error_out);
    }
    return py::make_tuple(estimate, error);
}

py::tuple scan_pilots(const array<sample>& samples,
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
    const auto baseband = signal_of(samples);
    lte::correlations matched(slots, slot_size, step, length);
    for (int slot = 0; slot < slots; ++slot) {
        const sample* own =
            baseband.read(slot * slot_size, matched.samples_read(), matched.scratch());
        matched.match(slot, own, waveform.data());
    }
    const auto peak =
        lte::coherent_sum({ weights.data(), weights.data() + slots }, as_share).peak(matched, 0);
    return py::make_tuple(peak.power, peak.timing * step, peak.turn);
}

py::tuple smooth(const array<sample>& values)
{
    require(values.ndim() == 2 && values.shape(0) >= 1 && values.shape(0) <= max_slots &&
                values.shape(1) >= 1 && values.shape(1) <= lte::max_tones,
            "gains must have shape (1 to 8192 slots, 1 to 12 tones)");
    lte::gains measured(values.shape(0), values.shape(1));
    std::copy_n(values.data(), values.size(), measured[0]);
    const lte::channel fitted(measured);
    return py::make_tuple(array<sample>({ measured.slots, measured.tones }, fitted.value[0]),
                          fitted.error);
}

const subject lte_subject("lte", [](py::module_& module) {
    py::class_<symbol_layout>(module, "SymbolLayout").def(py::init(&make_layout));
    module.def("demodulate", &demodulate);
    module.def("modulate", &modulate);
    module.def("modulate_through", &modulate_through);
    module.def("equalise", &equalise);
    module.def("scan_pilots", &scan_pilots);
    module.def("smooth", &smooth);
    bind_lte_codes(module);
    bind_lte_search(module);
});

} // namespace
} // namespace gr::nbiot::bindings
