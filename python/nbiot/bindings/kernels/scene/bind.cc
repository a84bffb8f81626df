// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/binding.h"

#include "dsp/scene/fading_filter.h"

namespace gr::nbiot::bindings {
namespace {

using samples = array<std::complex<float>>;

samples
fading_filter(const samples& taps, py::ssize_t spacing, py::ssize_t start, const samples& in)
{
    require(taps.ndim() == 2 && taps.shape(1) > 0, "taps must have shape (instants, length)");
    require(spacing > 0 && spacing <= 1 << 20, "spacing must be 1 to 2^20");
    require(start >= 0 && start < spacing, "start must lie before the second instant");
    require(in.ndim() == 1 && in.size() >= taps.shape(1), "the input must be as long as the taps");
    const py::ssize_t count = in.size() - taps.shape(1) + 1;
    require((start + count - 1) / spacing + 1 < taps.shape(0), "the taps end before the input");
    samples out(count);
    const scene::tap_track track{ taps.data(),
                                  static_cast<size_t>(taps.shape(1)),
                                  static_cast<size_t>(spacing) };
    std::complex<float>* written = out.mutable_data();
    {
        const python_unlocked unlocked;
        scene::fading_filter(track, start, in.data(), written, count);
    }
    return out;
}

const subject scene_subject("scene", [](py::module_& module) {
    module.def("fading_filter",
               &fading_filter,
               py::arg("taps"),
               py::arg("spacing"),
               py::arg("start"),
               py::arg("samples"));
});

} // namespace
} // namespace gr::nbiot::bindings
