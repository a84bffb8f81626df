// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/binding.h"

#include "dsp/samples/inspector.h"
#include "dsp/samples/resampler.h"

#include <mutex>

namespace gr::nbiot::bindings {
namespace {

using sample = std::complex<float>;

constexpr py::ssize_t max_samples = 1 << 30;

//! The GIL is released while it works, so a second thread has to be turned away.
class shared_resampler
{
public:
    shared_resampler(int64_t up, int64_t down, double passband, double stopband, double shift)
        : d_resampler({ up, down, passband, stopband, shift })
    {
    }

    array<sample> process(const array<sample>& input)
    {
        require(input.ndim() == 1, "samples must have one dimension");
        require(input.size() <= max_samples, "give at most 2^30 samples at a time");
        const auto held = hold();
        const py::ssize_t count = d_resampler.outputs_for(input.size());
        require(count <= max_samples, "ask for at most 2^30 samples at a time");
        array<sample> output(count);
        sample* written = output.mutable_data();
        {
            const python_unlocked unlocked;
            d_resampler.process(input.data(), input.size(), written);
        }
        return output;
    }

    array<sample> flush()
    {
        const auto held = hold();
        array<sample> output(d_resampler.outputs_left());
        d_resampler.flush(output.mutable_data());
        return output;
    }

private:
    std::unique_lock<std::mutex> hold()
    {
        std::unique_lock lock(d_mutex, std::try_to_lock);
        require(lock.owns_lock(), "another thread is using this resampler");
        return lock;
    }

    samples::resampler d_resampler;
    std::mutex d_mutex;
};

void clean(samples::inspector& inspector, in_place<sample> values)
{
    require(values.ndim() == 1, "samples must have one dimension");
    sample* data = values.mutable_data();
    require(reinterpret_cast<uintptr_t>(data) % alignof(sample) == 0, "samples must be aligned");
    // It works on copies of the counts, which other threads may read meanwhile.
    samples::inspector counts = inspector;
    {
        const python_unlocked unlocked;
        counts.clean(data, values.size());
    }
    inspector = counts;
}

const subject samples_subject("samples", [](py::module_& module) {
    py::class_<shared_resampler>(module, "Resampler")
        .def(py::init<int64_t, int64_t, double, double, double>(),
             py::arg("up"),
             py::arg("down"),
             py::arg("passband"),
             py::arg("stopband"),
             py::arg("shift"))
        .def("process", &shared_resampler::process, py::arg("samples"))
        .def("flush", &shared_resampler::flush);

    py::class_<samples::inspector>(module, "Inspector")
        .def(py::init<>())
        .def("clean", &clean, py::arg("samples").noconvert())
        .def_property_readonly("samples", &samples::inspector::samples)
        .def_property_readonly("non_finite", &samples::inspector::non_finite)
        .def_property_readonly("zeros", &samples::inspector::zeros)
        .def_property_readonly("at_extremes", &samples::inspector::at_extremes);
});

} // namespace
} // namespace gr::nbiot::bindings
