// SPDX-License-Identifier: GPL-3.0-or-later
#include "frontend_report.h"
#include "kernels/binding.h"

#include "dsp/lte/frontend/pipeline.h"

namespace gr::nbiot::bindings {
namespace {

using lte::sample;
using lte::frontend::pipeline;

//! prb, centre_hz, origin, start, samples, noise, windows, last, window_noise
using signal_tuple = std::tuple<std::optional<int>,
                                double,
                                int64_t,
                                int64_t,
                                array<sample>,
                                array<sample>,
                                std::optional<array<double>>,
                                bool,
                                std::optional<array<sample>>>;

std::vector<signal_tuple> tuples_of(const std::vector<lte::frontend::prb_signal>& signals)
{
    std::vector<signal_tuple> tuples;
    for (const auto& [prb, centre_hz, origin, start, samples, noise, windows, last, window_noise] :
         signals) {
        std::optional<array<double>> rows;
        std::optional<array<sample>> covariances;
        if (windows) {
            covariances = array<sample>({ window_noise.cols(), noise.rows(), noise.cols() },
                                        window_noise.data());
            rows = array<double>({ py::ssize_t(windows->size()), py::ssize_t{ 2 } },
                                 reinterpret_cast<const double*>(windows->data()));
        }
        const Eigen::MatrixXcf by_rows = noise.transpose();
        tuples.emplace_back(prb,
                            centre_hz,
                            origin,
                            start,
                            array<sample>({ samples.cols(), samples.rows() }, samples.data()),
                            array<sample>({ noise.rows(), noise.cols() }, by_rows.data()),
                            rows,
                            last,
                            covariances);
    }
    return tuples;
}

std::unique_ptr<pipeline> make(double sample_rate,
                               double offset_hz,
                               std::optional<int> lte_prbs,
                               std::optional<int> prb,
                               std::optional<double> max_cfo_hz,
                               int antennas,
                               bool cancel,
                               bool spectrogram)
{
    return std::make_unique<pipeline>(
        lte::frontend::carrier_settings{
            sample_rate, offset_hz, lte_prbs, prb, max_cfo_hz, antennas },
        cancel,
        spectrogram);
}

std::vector<signal_tuple> feed(pipeline& self, const array<sample>& samples)
{
    require(samples.ndim() == 2 && samples.shape(0) == self.layout.antennas,
            "samples must have a row for each antenna");
    return tuples_of(unlocked([&] { return self.feed(samples.data(), samples.shape(1)); }));
}

const subject frontend_subject("frontend", [](py::module_& module) {
    py::class_<pipeline>(module, "Pipeline")
        .def(py::init(&make),
             py::arg("sample_rate"),
             py::arg("offset_hz"),
             py::arg("lte_prbs"),
             py::arg("prb"),
             py::arg("max_cfo_hz"),
             py::arg("antennas"),
             py::arg("cancel"),
             py::arg("spectrogram"))
        .def("feed", &feed, py::arg("samples"))
        .def(
            "gap",
            [](pipeline& self, int64_t missing) {
                return tuples_of(unlocked([&] { return self.gap(missing); }));
            },
            py::arg("missing"))
        .def("flush",
             [](pipeline& self) { return tuples_of(unlocked([&] { return self.flush(); })); })
        .def("summary", [](const pipeline& self) { return summary_tuple(self.summarise()); })
        .def("spectrograms",
             [](const pipeline& self) { return spectrogram_tuples(self.spectrograms()); })
        .def_property(
            "cancel",
            [](const pipeline& self) { return self.cancel.load(); },
            [](pipeline& self, bool cancel) { self.cancel = cancel; });
});

} // namespace
} // namespace gr::nbiot::bindings
