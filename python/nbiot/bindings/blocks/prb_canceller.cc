// SPDX-License-Identifier: GPL-3.0-or-later
#include "frontend_report.h"

#include <gnuradio/nbiot/prb_canceller.h>

namespace py = pybind11;

//! blocks/prb_canceller.py derives from it, to give its results their Python types.
void bind_prb_canceller(py::module& module)
{
    using namespace gr::nbiot;
    py::class_<prb_canceller, gr::block, gr::basic_block, std::shared_ptr<prb_canceller>>(
        module, "prb_canceller")
        .def(py::init(&prb_canceller::make),
             py::arg("sample_rate"),
             py::arg("offset"),
             py::arg("lte_prbs"),
             py::arg("prb"),
             py::arg("max_cfo"),
             py::arg("cancel"),
             py::arg("spectrogram"),
             py::arg("antennas"))
        .def_property_readonly("cancel", &prb_canceller::cancel)
        .def("set_cancel", &prb_canceller::set_cancel, py::arg("cancel"))
        .def("summary_fields",
             [](const prb_canceller& self) { return bindings::summary_tuple(self.summary()); })
        .def("spectrogram_fields", [](const prb_canceller& self) {
            return bindings::spectrogram_tuples(self.spectrograms());
        });
}
