// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>

namespace gr::nbiot::scene {

//! A filter's taps at evenly spaced instants; between two, each tap moves in a straight line.
struct tap_track {
    const std::complex<float>* taps; //!< [instants][length]
    size_t length;
    size_t spacing; //!< samples from one instant to the next
};

/*!
 * \brief out[n] = Σ_l h(start + n, l) · in[n + length - 1 - l], for n below count.
 *
 * `in` begins with length - 1 earlier samples. The track must reach past start + count - 1.
 */
void fading_filter(const tap_track& track,
                   size_t start,
                   const std::complex<float>* in,
                   std::complex<float>* out,
                   size_t count);

} // namespace gr::nbiot::scene
