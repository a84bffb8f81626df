// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <volk/volk_alloc.hh>

#include <complex>

namespace gr::nbiot::zp {

using cf = std::complex<float>;
using cd = std::complex<double>;
//! Aligned for FFTW and VOLK.
using buffer = volk::vector<cf>;

constexpr double two_pi = 6.283185307179586476925;
constexpr int max_tones = 12;

//! One zero-padded OFDM symbol.
struct geometry {
    int subcarriers; //!< N
    int padding;     //!< v

    int size() const { return subcarriers + padding; } //!< P
};

//! A run of adjacent bins of the P-point DFT.
struct support {
    int first_bin;
    int tones;
};

} // namespace gr::nbiot::zp
