// SPDX-License-Identifier: GPL-3.0-or-later
#include "metadata.h"

#include <pybind11/numpy.h>

namespace py = pybind11;

namespace gr::nbiot {
namespace {

using bytes = py::array_t<uint8_t, py::array::c_style | py::array::forcecast>;

pmt::pmt_t to_pmt(py::handle value)
{
    if (py::isinstance<py::bool_>(value)) {
        return pmt::from_bool(value.cast<bool>());
    }
    if (py::isinstance<py::int_>(value)) {
        return pmt::from_long(value.cast<long>());
    }
    if (py::isinstance<py::float_>(value)) {
        return pmt::from_double(value.cast<double>());
    }
    if (py::isinstance<py::array>(value)) {
        const auto array = value.cast<bytes>();
        return pmt::init_u8vector(array.size(), array.data());
    }
    // NumPy's scalars.
    if (py::hasattr(value, "item")) {
        return to_pmt(value.attr("item")());
    }
    return py::module::import("pmt").attr("to_pmt")(value).cast<pmt::pmt_t>();
}

py::object to_python(const pmt::pmt_t& value)
{
    if (pmt::is_bool(value)) {
        return py::bool_(pmt::to_bool(value));
    }
    if (pmt::is_integer(value)) {
        return py::int_(pmt::to_long(value));
    }
    if (pmt::is_real(value)) {
        return py::float_(pmt::to_double(value));
    }
    if (pmt::is_u8vector(value)) {
        size_t size = 0;
        const uint8_t* data = pmt::u8vector_elements(value, size);
        return bytes(size, data);
    }
    return py::module::import("pmt").attr("to_python")(value);
}

} // namespace

pmt::pmt_t to_metadata(const py::dict& items)
{
    pmt::pmt_t metadata = pmt::make_dict();
    for (const auto& [name, value] : items) {
        if (!value.is_none()) {
            metadata = pmt::dict_add(metadata, pmt::intern(py::str(name)), to_pmt(value));
        }
    }
    return metadata;
}

py::dict from_metadata(const pmt::pmt_t& metadata)
{
    py::dict items;
    if (!metadata) {
        throw py::type_error("a PDU's metadata must be a PMT");
    }
    // A dictionary lists its newest item first.
    for (pmt::pmt_t rest = pmt::reverse(metadata); pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const pmt::pmt_t item = pmt::car(rest);
        items[py::str(pmt::symbol_to_string(pmt::car(item)))] = to_python(pmt::cdr(item));
    }
    return items;
}

} // namespace gr::nbiot
