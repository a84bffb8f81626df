// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/zp/arguments.h"

#include "dsp/zp/canceller_setup.h"
#include "dsp/zp/joint_detector.h"
#include "dsp/zp/support_search.h"
#include "dsp/zp/tap_estimator.h"

#include <gnuradio/fft/fft.h>

#include <chrono>

// Samples are not checked for NaN: it cannot crash a kernel, and the check would cost an FFT's
// time.
namespace gr::nbiot::bindings {
namespace {

namespace checked = zp_arguments;
using zp::cd;
using zp::cf;
// Methods work on a copy of this, so that threads can share the Python object.
using model = zp::lte_detector;

//! Applies a kernel to each row of a matrix.
template <typename Kernel>
array<cf> map_rows(const array<cf>& in, py::ssize_t in_width, py::ssize_t out_width, Kernel kernel)
{
    const py::ssize_t rows = checked::rows(in, in_width);
    array<cf> out({ rows, out_width });
    const cf* source = in.data();
    cf* target = out.mutable_data();
    {
        const python_unlocked unlocked;
        for (py::ssize_t row = 0; row < rows; ++row) {
            kernel(source + row * in_width, target + row * out_width);
        }
    }
    return out;
}

template <typename T>
array<T> to_array(const std::vector<T>& values)
{
    return array<T>(values.size(), values.data());
}

array<cf> spectrum(const array<cf>& samples)
{
    const int bins = checked::bins_of(samples);
    array<cf> spectra({ samples.shape(0), py::ssize_t{ bins } });
    {
        const python_unlocked unlocked;
        zp::to_spectra(samples.data(), samples.shape(0), bins, spectra.mutable_data());
    }
    return spectra;
}

array<cf>
lte_spectrum(const array<cf>& symbols, const array<cd>& taps, int subcarriers, int padding)
{
    const zp::geometry shape = checked::geometry(subcarriers, padding);
    zp::lte_channel channel(shape, checked::taps(taps, shape));
    return map_rows(
        symbols, subcarriers, shape.size(), [&](auto in, auto out) { channel.transmit(in, out); });
}

std::vector<cd> to_vector(const array<cd>& values)
{
    return { values.data(), values.data() + values.size() };
}

double usable_noise_power(const array<cd>& taps, double noise_power)
{
    return zp::usable_noise_power(to_vector(taps), noise_power);
}

array<cd> letter_taps(const array<cd>& taps, double noise_power)
{
    return to_array(zp::letter_taps(to_vector(taps), noise_power));
}

double uncancelled_power(int subcarriers, int padding, const array<cd>& taps, double noise_power)
{
    return zp::uncancelled_power(
        checked::geometry(subcarriers, padding), to_vector(taps), noise_power);
}

model make_model(int subcarriers, int padding, const array<cd>& taps, double noise_power)
{
    const zp::geometry shape = checked::geometry(subcarriers, padding);
    const std::vector<cd> values = checked::taps(taps, shape);
    const python_unlocked unlocked;
    return model(shape, values, checked::noise_power(noise_power));
}

array<cf> whiten(const model& lte, const array<cf>& spectra)
{
    const int bins = lte.channel.shape().size();
    zp::canceller whitener = lte.whitener;
    return map_rows(spectra, bins, bins, [&](auto in, auto out) { whitener.whiten(in, out); });
}

array<cd> precision(const model& lte)
{
    const int bins = lte.channel.shape().size();
    array<cd> band({ zp::max_tones, bins });
    for (int offset = 0; offset < zp::max_tones; ++offset) {
        lte.whitener.diagonal(offset, 0, bins, band.mutable_data(offset));
    }
    return band;
}

array<cd> gram(const model& lte, int first_bin, int count)
{
    const int bins = lte.channel.shape().size();
    require(first_bin >= 0 && first_bin < bins && count >= 1 && count <= std::min(bins, 1024),
            "the run must start in the band and hold 1 to 1024 of its bins");
    return array<cd>({ count, count }, lte.whitener.gram({ first_bin, count }).data());
}

array<cf> lte_symbols(model lte, const array<cf>& spectra)
{
    const zp::geometry shape = lte.channel.shape();
    return map_rows(spectra, shape.size(), shape.subcarriers, [&](auto in, auto out) {
        lte.estimate(in, out);
    });
}

array<cf> soft_decide(const model& lte, const array<cf>& estimates)
{
    const int count = lte.variances.size();
    return map_rows(estimates, count, count, [&](auto in, auto out) {
        zp::soft_decide(in, lte.variances.data(), count, out);
    });
}

auto detect_jointly(model lte,
                    const array<cf>& spectra,
                    int first_bin,
                    const array<cf>& gains,
                    const array<bool>& silent)
{
    const zp::geometry shape = lte.channel.shape();
    const py::ssize_t symbols = checked::rows(spectra, shape.size());
    require(silent.ndim() == 1 && silent.size() == shape.subcarriers,
            "silent must have one flag a subcarrier");
    checked::equalized out(spectra, first_bin, gains);
    array<cf> cleaned({ symbols, py::ssize_t{ shape.subcarriers } });
    {
        const python_unlocked unlocked;
        const std::vector<bool> flags(silent.data(), silent.data() + shape.subcarriers);
        zp::detect_jointly(lte, spectra.data(), flags, out.grid, cleaned.mutable_data());
    }
    return std::make_tuple(out.estimates, out.variances, cleaned);
}

auto most_likely_support(const array<cf>& whitened, const array<cd>& band, const array<int>& sizes)
{
    const int bins = checked::bins_of(whitened);
    require(whitened.shape(0) >= 1 && whitened.shape(0) < 1 << 30, "the frame is empty");
    require(checked::rows(band, bins) == zp::max_tones, "the precision must have 12 diagonals");
    const std::vector<int> tones(sizes.data(), sizes.data() + sizes.size());
    require(!tones.empty(), "no support size is allowed");
    for (const int size : tones) {
        require(size >= 1 && size <= std::min(zp::max_tones, bins), "sizes must be 1 to 12");
    }
    const zp::whitened_frame frame{ whitened.data(), band.data(), int(whitened.shape(0)), bins };
    array<float> score(bins);
    zp::candidate best;
    {
        const python_unlocked unlocked;
        best = zp::most_likely_support(frame, tones, score.mutable_data());
    }
    return std::make_tuple(
        best.run.first_bin, best.run.tones, best.tone_power, best.log_likelihood_ratio, score);
}

auto equalize_whitened(const array<cf>& whitened,
                       const array<cd>& gram,
                       int first_bin,
                       const array<cf>& gains,
                       bool mmse)
{
    checked::equalized out(whitened, first_bin, gains);
    const int tones = out.grid.run.tones;
    require(checked::rows(gram, tones) == tones, "the Gram matrix must be tones by tones");
    const zp::criterion kind = mmse ? zp::criterion::mmse : zp::criterion::least_squares;
    {
        const python_unlocked unlocked;
        zp::equalize_whitened(
            whitened.data(), whitened.shape(1), checked::finite(gram), kind, out.grid);
    }
    return std::make_tuple(out.estimates, out.variances);
}

auto equalize_guard(const array<cf>& spectra,
                    const array<cd>& response,
                    int padding,
                    double noise_power,
                    int first_bin,
                    const array<cf>& gains)
{
    checked::equalized out(spectra, first_bin, gains);
    const int bins = spectra.shape(1);
    require(padding >= out.grid.run.tones && padding < bins,
            "the padding must be shorter than a symbol and no shorter than the support");
    require(response.ndim() == 1 && response.size() == bins,
            "the response must have one value a bin");
    {
        const python_unlocked unlocked;
        zp::equalize_guard(spectra.data(),
                           { bins - padding, padding },
                           checked::finite(response),
                           checked::noise_power(noise_power),
                           out.grid);
    }
    return std::make_tuple(out.estimates, out.variances);
}

auto estimate_taps(const array<cf>& spectra,
                   const array<cf>& symbols,
                   int subcarriers,
                   int padding,
                   int count,
                   const array<double>& variances)
{
    const zp::geometry shape = checked::geometry(subcarriers, padding);
    const py::ssize_t rows = checked::rows(spectra, shape.size());
    require(rows >= 1 && checked::rows(symbols, subcarriers) == rows,
            "each spectrum needs its row of LTE symbols");
    require(count >= 1 && count <= std::min(padding + 1, shape.size() - 1),
            "there must be 1 to padding + 1 taps");
    require(variances.ndim() == 1 && variances.size() == subcarriers,
            "there must be one variance a subcarrier");
    zp::tap_estimate estimate;
    {
        const python_unlocked unlocked;
        estimate =
            zp::estimate_taps(spectra.data(), symbols.data(), rows, shape, count, variances.data());
    }
    return std::make_tuple(to_array(estimate.taps), estimate.noise_power);
}

//! The benchmark's baseline: GNU Radio's measured FFTW plan, on one symbol that stays in cache.
double fftw_seconds(const array<cf>& symbol, int transforms)
{
    const int bins = checked::bins_of(symbol);
    require(symbol.shape(0) == 1 && transforms >= 1, "there must be one symbol to transform");
    const python_unlocked unlocked;
    fft::fft_complex_fwd plan(bins);
    std::copy_n(symbol.data(), bins, plan.get_inbuf());
    const auto start = std::chrono::steady_clock::now();
    for (int done = 0; done < transforms; ++done) {
        plan.execute();
    }
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

const subject zp_subject("zp", [](py::module_& module) {
    using namespace py::literals;
    py::class_<model>(module, "LteModel")
        .def(py::init(&make_model), "subcarriers"_a, "padding"_a, "taps"_a, "noise_power"_a)
        .def("response", [](const model& lte) { return to_array(lte.channel.response()); })
        .def("variances", [](const model& lte) { return to_array(lte.variances); })
        .def("whiten", &whiten, "spectra"_a)
        .def("precision", &precision)
        .def("gram", &gram, "first_bin"_a, "count"_a)
        .def("lte_symbols", &lte_symbols, "spectra"_a)
        .def("soft_decide", &soft_decide, "estimates"_a)
        .def("detect_jointly", &detect_jointly, "spectra"_a, "first_bin"_a, "gains"_a, "silent"_a);
    module.def("usable_noise_power", &usable_noise_power, "taps"_a, "noise_power"_a);
    module.def("letter_taps", &letter_taps, "taps"_a, "noise_power"_a);
    module.def("uncancelled_power",
               &uncancelled_power,
               "subcarriers"_a,
               "padding"_a,
               "taps"_a,
               "noise_power"_a);
    module.def("spectrum", &spectrum, "samples"_a);
    module.def("lte_spectrum", &lte_spectrum, "symbols"_a, "taps"_a, "subcarriers"_a, "padding"_a);
    module.def("most_likely_support", &most_likely_support, "whitened"_a, "precision"_a, "sizes"_a);
    module.def("equalize_whitened",
               &equalize_whitened,
               "whitened"_a,
               "gram"_a,
               "first_bin"_a,
               "gains"_a,
               "mmse"_a);
    module.def("equalize_guard",
               &equalize_guard,
               "spectra"_a,
               "response"_a,
               "padding"_a,
               "noise_power"_a,
               "first_bin"_a,
               "gains"_a);
    module.def("estimate_taps",
               &estimate_taps,
               "spectra"_a,
               "symbols"_a,
               "subcarriers"_a,
               "padding"_a,
               "count"_a,
               "variances"_a);
    module.def("fftw_seconds", &fftw_seconds, "symbol"_a, "transforms"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
