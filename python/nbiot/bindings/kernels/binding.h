// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

namespace py = pybind11;

namespace gr::nbiot::bindings {

//! A contiguous array, converted from whatever Python passed.
template <typename T>
using array = py::array_t<T, py::array::c_style | py::array::forcecast>;

//! An array that a kernel writes to. Bind it with `noconvert`, or a copy would take the change.
template <typename T>
using in_place = py::array_t<T, py::array::c_style>;

template <typename T>
array<T> zeros(py::array::ShapeContainer shape)
{
    array<T> values(std::move(shape));
    std::fill_n(values.mutable_data(), values.size(), T{});
    return values;
}

//! Lets other Python threads run while it exists.
class python_unlocked
{
    py::gil_scoped_release d_released;
};

template <typename Work>
auto unlocked(Work work)
{
    const python_unlocked released;
    return work();
}

//! Raises ValueError unless the condition holds.
inline void require(bool condition, const char* message)
{
    if (!condition) {
        throw std::invalid_argument(message);
    }
}

//! With no early exit, so that it vectorises.
template <typename T, typename Predicate>
bool every(const T* values, py::ssize_t count, Predicate holds)
{
    unsigned failed = 0;
    for (py::ssize_t index = 0; index < count; ++index) {
        failed |= !holds(values[index]);
    }
    return !failed;
}

template <typename T, typename Predicate>
bool every(const array<T>& values, Predicate holds)
{
    return every(values.data(), values.size(), holds);
}

//! A static instance adds its function's bindings to `_kernels.<name>`.
struct subject {
    using binder = void (*)(py::module_&);

    subject(const char* name, binder bind) { all().emplace_back(name, bind); }

    static std::vector<std::pair<const char*, binder>>& all()
    {
        static std::vector<std::pair<const char*, binder>> subjects;
        return subjects;
    }
};

} // namespace gr::nbiot::bindings
