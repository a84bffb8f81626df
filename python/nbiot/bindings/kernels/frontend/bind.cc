// SPDX-License-Identifier: GPL-3.0-or-later
#include "frontend_report.h"
#include "kernels/binding.h"

#include "dsp/lte/frontend/locator.h"

namespace gr::nbiot::bindings {
namespace {

using lte::sample;
using lte::frontend::locator;

//! leeway_hz, assumed, lte_prbs, lte_centre_hz
using place_tuple = std::tuple<double, bool, std::optional<int>, std::optional<double>>;
//! prb, centre_hz, origin, start, samples, noise, windows, last, window_noise, place
using signal_tuple = std::tuple<std::optional<int>,
                                double,
                                int64_t,
                                int64_t,
                                array<sample>,
                                array<sample>,
                                std::optional<array<double>>,
                                bool,
                                std::optional<array<sample>>,
                                place_tuple>;

std::vector<signal_tuple> tuples_of(const std::vector<lte::frontend::prb_signal>& signals)
{
    std::vector<signal_tuple> tuples;
    for (const auto& [prb,
                      centre_hz,
                      origin,
                      start,
                      samples,
                      noise,
                      windows,
                      last,
                      window_noise,
                      place] : signals) {
        std::optional<array<double>> rows;
        std::optional<array<sample>> covariances;
        if (windows) {
            covariances = array<sample>({ window_noise.cols(), noise.rows(), noise.cols() },
                                        window_noise.data());
            rows = array<double>({ py::ssize_t(windows->size()), py::ssize_t{ 2 } },
                                 reinterpret_cast<const double*>(windows->data()));
        }
        const Eigen::MatrixXcf by_rows = noise.transpose();
        tuples.emplace_back(
            prb,
            centre_hz,
            origin,
            start,
            array<sample>({ samples.cols(), samples.rows() }, samples.data()),
            array<sample>({ noise.rows(), noise.cols() }, by_rows.data()),
            rows,
            last,
            covariances,
            place_tuple(place.leeway_hz, place.assumed, place.lte_prbs, place.lte_centre_hz));
    }
    return tuples;
}

std::unique_ptr<locator> make(double sample_rate,
                              std::optional<double> offset_hz,
                              std::optional<int> lte_prbs,
                              std::optional<int> prb,
                              std::optional<double> max_cfo_hz,
                              int antennas,
                              bool cancel,
                              bool spectrogram,
                              bool prompt)
{
    return std::make_unique<locator>(
        lte::frontend::place_settings{
            sample_rate, offset_hz, lte_prbs, prb, max_cfo_hz, antennas },
        cancel,
        spectrogram,
        prompt);
}

std::vector<signal_tuple> feed(locator& self, const array<sample>& samples)
{
    require(samples.ndim() == 2 && samples.shape(0) == self.settings.antennas,
            "samples must have a row for each antenna");
    return tuples_of(unlocked([&] { return self.feed(samples.data(), samples.shape(1)); }));
}

const subject frontend_subject("frontend", [](py::module_& module) {
    py::class_<locator>(module, "Locator")
        .def(py::init(&make),
             py::arg("sample_rate"),
             py::arg("offset_hz"),
             py::arg("lte_prbs"),
             py::arg("prb"),
             py::arg("max_cfo_hz"),
             py::arg("antennas"),
             py::arg("cancel"),
             py::arg("spectrogram"),
             py::arg("prompt"))
        .def("feed", &feed, py::arg("samples"))
        .def(
            "gap",
            [](locator& self, int64_t missing) {
                return tuples_of(unlocked([&] { return self.gap(missing); }));
            },
            py::arg("missing"))
        .def("flush",
             [](locator& self) { return tuples_of(unlocked([&] { return self.flush(); })); })
        .def("summary", [](const locator& self) { return summary_tuple(self.summarise()); })
        .def(
            "spectrograms",
            [](const locator& self, bool latest) {
                return spectrogram_tuples(unlocked([&] { return self.spectrograms(latest); }));
            },
            py::arg("latest"))
        .def_property(
            "cancel",
            [](const locator& self) { return self.cancel.load(); },
            [](locator& self, bool cancel) { self.cancel = cancel; });
});

} // namespace
} // namespace gr::nbiot::bindings
