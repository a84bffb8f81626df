// SPDX-License-Identifier: GPL-3.0-or-later
// A PDU's metadata to and from a Python dictionary. Item by item through the pmt module, that
// costs more than decoding the block.
#pragma once

#include <pybind11/pybind11.h>

#include <pmt/pmt.h>

namespace gr::nbiot {

//! Leaves out the items that are None. An array becomes a vector of bytes.
pmt::pmt_t to_metadata(const pybind11::dict& items);

pybind11::dict from_metadata(const pmt::pmt_t& metadata);

} // namespace gr::nbiot
