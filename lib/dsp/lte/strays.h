// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <optional>

namespace gr::nbiot::lte {

//! The frequency of the strongest lone line in the spectrum of the baseband's first 40 ms.
std::optional<double> strongest_stray(const signal& baseband);

} // namespace gr::nbiot::lte
