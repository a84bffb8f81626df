// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <pybind11/pybind11.h>

#include <stdexcept>
#include <string>

namespace gr::nbiot {

//! A block's argument. One of the wrong type is refused in a line, not with pybind11's overloads.
template <typename T>
struct argument {
    pybind11::object given;

    //! `must_be` reads like "the padding must be a whole number".
    T get(const std::string& must_be) const
    {
        try {
            return given.cast<T>();
        } catch (const pybind11::cast_error&) {
            throw std::invalid_argument(must_be + ", not " + std::string(pybind11::repr(given)));
        }
    }
};

} // namespace gr::nbiot

template <typename T>
struct pybind11::detail::type_caster<gr::nbiot::argument<T>> {
    PYBIND11_TYPE_CASTER(gr::nbiot::argument<T>, make_caster<T>::name);

    bool load(handle source, bool)
    {
        value.given = reinterpret_borrow<object>(source);
        return true;
    }
};
