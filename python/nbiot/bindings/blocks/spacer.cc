// SPDX-License-Identifier: GPL-3.0-or-later
#include "sample_block.h"

#include <pybind11/pybind11.h>

#include <gnuradio/io_signature.h>

#include <algorithm>

namespace py = pybind11;

namespace {

class spacer : public gr::nbiot::sample_block
{
public:
    spacer()
        : gr::sync_block("spacer",
                         gr::io_signature::make(1, 1, sizeof(gr_complex)),
                         gr::io_signature::make(1, 1, sizeof(gr_complex)))
    {
    }

private:
    void process(const gr_complex* in, int items, gr_complex* out) override
    {
        std::copy_n(in, items, out);
    }
};

} // namespace

void bind_spacer(py::module& module)
{
    py::class_<spacer, gr::sync_block, gr::block, gr::basic_block, std::shared_ptr<spacer>>(
        module, "Spacer", "Copies complex samples. Unlike Copy, it loses none to a lock.")
        .def(py::init(&gnuradio::make_block_sptr<spacer>));
}
