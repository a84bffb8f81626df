// SPDX-License-Identifier: GPL-3.0-or-later
#include "argument.h"
#include "backlog.h"
#include "failure_watch.h"
#include "items_left.h"
#include "metadata.h"

#include <pybind11/pybind11.h>

#include <gnuradio/nbiot/gaussian_noise.h>
#include <gnuradio/nbiot/lte_canceller.h>

namespace py = pybind11;

void bind_prb_canceller(py::module& module);
void bind_spacer(py::module& module);

namespace {

//! Each call into Python from one of the scheduler's threads would make a thread state and free it
//! again. That maps and unmaps memory, which interrupts every core.
void keep_thread_state(bool keep)
{
    static thread_local bool kept = false;
    if (keep && !kept) {
        PyGILState_Ensure();
    } else if (kept && !keep) {
        PyGILState_Release(PyGILState_LOCKED);
    }
    kept = keep;
}

//! Whether its stream or its sender has ended. A block also stops for `lock()` and `stop()`.
bool has_ended(gr::block& block)
{
    return block.detail() && (block.detail()->done() || block.finished());
}

//! A source notices that its reader has ended only once its buffer is full, so a silent one never.
void end_sources(gr::block& block)
{
    const gr::block_detail_sptr detail = block.detail();
    if (detail->source_p() && !detail->done()) {
        block._post(pmt::intern("system"), pmt::cons(pmt::intern("done"), pmt::from_long(1)));
    }
    for (int port = 0; port < detail->ninputs(); port++) {
        end_sources(*detail->input(port)->buffer()->link());
    }
}

int input_capacity(const gr::block& block)
{
    return block.detail()->input(0)->max_possible_items_available();
}

void raise_input_error(std::exception_ptr thrown)
{
    try {
        std::rethrow_exception(thrown);
    } catch (const std::invalid_argument& error) {
        const py::object type = py::module::import("gnuradio.nbiot.errors").attr("InputError");
        PyErr_SetString(type.ptr(), error.what());
    }
}

void bind_lte_canceller(py::module& module)
{
    using gr::nbiot::argument, gr::nbiot::lte_canceller;
    static constexpr auto kinds = "the canceller must be whitening, letter or none";
    py::class_<lte_canceller, gr::block, gr::basic_block, std::shared_ptr<lte_canceller>>(
        module,
        "lte_canceller",
        "A frame's symbols in; out, their spectra Y and then their whitened spectra z = R⁻¹·Y.\n\n"
        "Optional outputs 1 and 2 give each frame's spectrum before and after, in dB, 0 Hz in the\n"
        "middle. ``kind`` is \"whitening\", \"letter\" (the letter's W) or \"none\".")
        .def(py::init(
                 [](argument<std::string> kind, argument<int> subcarriers, argument<int> padding) {
                     return lte_canceller::make(
                         kind.get(kinds),
                         subcarriers.get("subcarriers must be 128 to 2048"),
                         padding.get("the padding must be 32 to half the subcarriers"));
                 }),
             py::arg("kind") = "whitening",
             py::arg("subcarriers") = 600,
             py::arg("padding") = 144)
        .def(
            "set_kind",
            [](lte_canceller& block, argument<std::string> kind) {
                block.set_kind(kind.get(kinds));
            },
            py::arg("kind"));
}

} // namespace

PYBIND11_MODULE(nbiot_python, module)
{
    // The base classes are registered there.
    py::module::import("gnuradio.gr");
    py::module::import("pmt");
    py::register_local_exception_translator(raise_input_error);

    module.def("items_left", &gr::nbiot::items_left, py::arg("block"));
    module.def("has_ended", &has_ended, py::arg("block"));
    module.def("end_sources", &end_sources, py::arg("block"));
    module.def("input_capacity", &input_capacity, py::arg("block"));
    module.def("keep_thread_state", &keep_thread_state, py::arg("keep"));
    module.def("to_metadata", &gr::nbiot::to_metadata, py::arg("items"));
    module.def("from_metadata", &gr::nbiot::from_metadata, py::arg("metadata"));

    using gr::nbiot::failure_watch;
    py::class_<failure_watch>(module, "FailureWatch")
        .def(py::init<>())
        .def("rethrow", &failure_watch::rethrow)
        .def("close", &failure_watch::close);

    using gr::nbiot::backlog;
    py::class_<backlog>(module, "Backlog")
        .def(py::init<>())
        .def("set_aside", &backlog::set_aside, py::arg("block"))
        .def("restore", &backlog::restore, py::arg("block"));

    bind_spacer(module);
    bind_lte_canceller(module);
    bind_prb_canceller(module);

    using gr::nbiot::gaussian_noise;
    py::class_<gaussian_noise,
               gr::sync_block,
               gr::block,
               gr::basic_block,
               std::shared_ptr<gaussian_noise>>(
        module,
        "gaussian_noise",
        "Adds complex white Gaussian noise of the given power to a stream.")
        .def(py::init(&gaussian_noise::make), py::arg("power") = 1.0, py::arg("seed") = 0)
        .def("set_power", &gaussian_noise::set_power, py::arg("power"));
}
