// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/binding.h"

#include "dsp/zp/equalizer.h"

#include <cmath>
#include <limits>

// The checks that stand between Python and the zp kernels.
namespace gr::nbiot::bindings::zp_arguments {

using zp::cd;
using zp::cf;

constexpr int max_bins = 1 << 16;

template <typename T>
const std::complex<T>* finite(const array<std::complex<T>>& values)
{
    const T* parts = reinterpret_cast<const T*>(values.data());
    const auto is_finite = [](T part) { return std::abs(part) <= std::numeric_limits<T>::max(); };
    require(every(parts, 2 * values.size(), is_finite), "values must be finite");
    return values.data();
}

//! The number of rows of a matrix that must be this wide.
inline py::ssize_t rows(const py::array& matrix, py::ssize_t width)
{
    require(matrix.ndim() == 2 && matrix.shape(1) == width,
            "an array must have one row of the right length for each symbol");
    return matrix.shape(0);
}

inline int bins_of(const py::array& frame)
{
    require(frame.ndim() == 2 && frame.shape(1) >= 1 && frame.shape(1) <= max_bins,
            "a frame must have shape (symbols, 1 to 65536)");
    return frame.shape(1);
}

inline zp::geometry geometry(int subcarriers, int padding)
{
    require(
        padding >= 1 && subcarriers >= padding && subcarriers <= max_bins - padding,
        "the padding must be 1 to the number of subcarriers, and a symbol at most 65536 samples");
    return { subcarriers, padding };
}

inline std::vector<cd> taps(const array<cd>& values, zp::geometry shape)
{
    require(values.ndim() == 1 && values.size() >= 1 && values.size() <= shape.padding + 1,
            "there must be 1 to padding + 1 taps");
    return { finite(values), values.data() + values.size() };
}

inline double noise_power(double value)
{
    require(value >= 1e-30 && value <= 1e30, "the noise power must be 1e-30 to 1e30");
    return value;
}

//! An equaliser's outputs, and the grid that points at them.
struct equalized {
    equalized(const py::array& frame, int first_bin, const array<cf>& gains)
    {
        const int bins = bins_of(frame);
        require(gains.ndim() == 2 && gains.shape(0) == frame.shape(0),
                "gains must have shape (symbols, tones)");
        const py::ssize_t symbols = gains.shape(0), tones = gains.shape(1);
        require(tones >= 1 && tones <= zp::max_tones && first_bin >= 0 && first_bin <= bins - tones,
                "the support must be 1 to 12 bins inside the band");
        estimates = array<cf>({ symbols, tones });
        variances = array<float>({ symbols, tones });
        grid = { size_t(symbols),
                 { first_bin, int(tones) },
                 finite(gains),
                 estimates.mutable_data(),
                 variances.mutable_data() };
    }

    array<cf> estimates;
    array<float> variances;
    zp::tone_grid grid;
};

} // namespace gr::nbiot::bindings::zp_arguments
