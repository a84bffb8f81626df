// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/binding.h"

#include "dsp/lte/code_likelihood.h"
#include "dsp/lte/empty_bins.h"
#include "dsp/lte/pilot_scan.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::bindings {
namespace {

using lte::sample;
using lte::symbol_layout;

constexpr int max_slots = 1 << 13;
constexpr py::ssize_t max_samples = 1 << 24;

template <typename T, typename Predicate>
bool every(const array<T>& values, Predicate holds)
{
    return std::all_of(values.data(), values.data() + values.size(), holds);
}

bool is_time(double value) { return std::abs(value) < 1e9; }

symbol_layout
make_layout(double start, int slots, bool narrow, int tones, double first_tone, double cfo)
{
    require(is_time(start), "start must be within 1e9 samples");
    require(slots >= 1 && slots <= max_slots, "slots must be 1 to 8192");
    require(tones == 1 || (!narrow && (tones == 3 || tones == 6 || tones == 12)),
            "tones must be 1, or at 15 kHz 3, 6 or 12");
    require(std::abs(first_tone) <= 1 && std::abs(cfo) <= 1, "frequencies must be -1 to 1");
    return { start, slots, narrow, tones, first_tone, cfo };
}

lte::signal signal_of(const array<sample>& samples)
{
    require(samples.ndim() == 1, "samples must have one dimension");
    return { samples.data(), samples.size() };
}

lte::window_list windows_of(const array<double>& windows)
{
    require(windows.ndim() == 2 && windows.shape(1) == 2, "windows must have shape (count, 2)");
    require(every(windows, is_time), "windows must be within 1e9 samples");
    const auto* list = reinterpret_cast<const lte::window*>(windows.data());
    const auto count = static_cast<size_t>(windows.shape(0));
    require(std::is_sorted(list, list + count, [](auto& a, auto& b) { return a.start < b.start; }),
            "windows must be in order");
    return { list, count };
}

template <typename T>
void require_grid(const array<T>& values, const symbol_layout& layout)
{
    require(values.ndim() == 2 && values.shape(0) == layout.symbols() &&
                values.shape(1) == layout.tones,
            "values must have shape (7 * slots, tones)");
}

array<sample> silence(py::ssize_t count)
{
    require(count >= 0 && count <= max_samples, "count must be 0 to 2^24");
    array<sample> samples(count);
    std::fill_n(samples.mutable_data(), count, 0);
    return samples;
}

array<sample> demodulate(const array<sample>& samples, const symbol_layout& layout)
{
    const auto baseband = signal_of(samples);
    array<sample> values({ layout.symbols(), layout.tones });
    sample* out = values.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        lte::demodulate(baseband, layout, out);
    }
    return values;
}

array<sample> modulate(const symbol_layout& layout, const array<sample>& values, py::ssize_t count)
{
    require_grid(values, layout);
    auto samples = silence(count);
    sample* out = samples.mutable_data();
    {
        const py::gil_scoped_release unlocked;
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
        const py::gil_scoped_release unlocked;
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
        const py::gil_scoped_release unlocked;
        const lte::beliefs prior{ mean.data(), variance.data() };
        lte::equalise(baseband, list, layout, prior, power, noise, estimate_out, error_out);
    }
    return py::make_tuple(estimate, error);
}

array<sample> match_pilots(const array<sample>& samples,
                           const array<sample>& waveforms,
                           int first,
                           int slots,
                           int timings,
                           int step)
{
    require(waveforms.ndim() == 2 && waveforms.size() > 0 && waveforms.size() <= 1 << 16,
            "waveforms must have shape (templates, length)");
    require(slots >= 0 && slots <= max_slots, "slots must be 0 to 8192");
    require(timings >= 1 && timings <= 1024 && step >= 1 && step <= 1024,
            "timings and step must be 1 to 1024");
    const auto baseband = signal_of(samples);
    const int templates = waveforms.shape(0), length = waveforms.shape(1);
    array<sample> correlations({ slots, timings });
    sample* out = correlations.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        const lte::timing_grid grid{ first, slots, timings, step };
        lte::match_pilots(baseband, grid, waveforms.data(), templates, length, out);
    }
    return correlations;
}

py::tuple coherent_peaks(const array<sample>& correlations,
                         const array<sample>& weights,
                         const array<int64_t>& starts)
{
    const py::ssize_t slots = weights.size();
    require(slots >= 1 && slots <= max_slots && (slots & (slots - 1)) == 0,
            "the number of weights must be a power of two up to 8192");
    require(correlations.ndim() == 2 && correlations.shape(1) >= 1 && correlations.shape(1) <= 1024,
            "correlations must have shape (slots, 1 to 1024 timings)");
    const py::ssize_t last = correlations.shape(0) - slots;
    require(every(starts, [&](int64_t start) { return start >= 0 && start <= last; }),
            "each run must lie within the correlations");
    const int timings = correlations.shape(1);
    const py::ssize_t count = starts.size();
    array<double> power(count), frequency(count);
    array<int64_t> timing(count);
    double *power_out = power.mutable_data(), *frequency_out = frequency.mutable_data();
    int64_t* timing_out = timing.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        lte::coherent_sum sum(weights.data(), slots, timings);
        for (py::ssize_t i = 0; i < count; ++i) {
            const auto peak = sum.peak(correlations.data() + starts.data()[i] * timings);
            power_out[i] = peak.power;
            timing_out[i] = peak.timing;
            frequency_out[i] = peak.frequency;
        }
    }
    return py::make_tuple(power, timing, frequency);
}

array<float> score_codes(const array<float>& soft,
                         const array<float>& signs,
                         const array<uint8_t>& sequences,
                         const array<int32_t>& sizes,
                         const array<uint16_t>& positions)
{
    constexpr int phases = lte::code_likelihood::phases;
    require(soft.ndim() == 2 && soft.size() >= 1 && soft.size() <= max_samples,
            "soft bits must have shape (passes, bits)");
    const int passes = soft.shape(0), bits = soft.shape(1);
    const py::ssize_t count = sizes.size();
    require(every(soft, [](float value) { return std::isfinite(value); }),
            "soft bits must be finite");
    require(signs.ndim() == 2 && signs.shape(0) >= bits && signs.shape(1) == phases &&
                std::all_of(signs.data(),
                            signs.data() + size_t(bits) * phases,
                            [](float sign) { return std::abs(sign) == 1; }),
            "signs must be 1 or -1, with shape (bits or more, 20)");
    require(sequences.ndim() == 2 && sequences.shape(0) == passes && sequences.shape(1) == phases &&
                every(sequences, [](uint8_t sequence) { return sequence < phases; }),
            "sequences must be 0 to 19, with shape (passes, 20)");
    require(positions.ndim() == 3 && positions.shape(0) == count && positions.shape(1) == 2 &&
                positions.shape(2) == bits,
            "positions must have shape (codes, 2, bits)");
    for (py::ssize_t code = 0; code < count; ++code) {
        const uint16_t* own = positions.data(code);
        require(*std::max_element(own, own + 2 * bits) < 3 * (int64_t{ sizes.data()[code] } + 4),
                "positions must lie within the three streams");
    }
    array<float> scores({ count, py::ssize_t{ phases } });
    float* out = scores.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        lte::code_likelihood likelihood(soft.data(), passes, bits, signs.data(), sequences.data());
        for (py::ssize_t code = 0; code < count; ++code) {
            const uint16_t* even = positions.data() + code * 2 * bits;
            const auto score = likelihood.score(sizes.data()[code], even, even + bits);
            std::copy(score.begin(), score.end(), out + code * phases);
        }
    }
    return scores;
}

const subject lte_subject("lte", [](py::module_& module) {
    py::class_<symbol_layout>(module, "SymbolLayout").def(py::init(&make_layout));
    module.def("demodulate", &demodulate);
    module.def("modulate", &modulate);
    module.def("modulate_through", &modulate_through);
    module.def("equalise", &equalise);
    module.def("match_pilots", &match_pilots);
    module.def("coherent_peaks", &coherent_peaks);
    module.def("score_codes", &score_codes);
});

} // namespace
} // namespace gr::nbiot::bindings
