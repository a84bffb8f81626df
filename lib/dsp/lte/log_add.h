// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::nbiot::lte {

//! ln(eᵃ + eᵇ). One of them may be −∞.
inline double log_add(double a, double b)
{
    return std::max(a, b) + std::log1p(std::exp(-std::abs(a - b)));
}

} // namespace gr::nbiot::lte
