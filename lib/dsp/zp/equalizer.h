// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

//! One frame's tones. Every array is [symbols][tones].
struct tone_grid {
    size_t symbols;
    support run;
    const cf* gains;  //!< A received bin is its gain times a symbol of unit power
    cf* estimates;    //!< Of those symbols, unbiased
    float* variances; //!< Of the estimates' errors

    //! Each tone's mean power.
    std::vector<double> powers() const;

    //! Stores an estimate of a received bin as one of its symbol.
    void set_bin(size_t symbol, int tone, cd value, double variance) const;
};

enum class criterion { least_squares, mmse };

//! (G + I/α)⁻¹·z_S, without the I/α for least squares. `gram` is G, row by row.
void equalize_whitened(
    const cf* whitened, int bins, const cd* gram, criterion kind, const tone_grid& grid);

//! The letter's equation 23: the pseudo-inverse of W_S times W·Y, with W = G₂·Fᴴ·Λ⁻¹.
void equalize_guard(const cf* spectra,
                    geometry shape,
                    const cd* response,
                    double noise_power,
                    const tone_grid& grid);

//! The inverse of a positive definite Hermitian matrix, both row by row.
std::vector<cd> invert_hermitian(const std::vector<cd>& matrix, int order);

} // namespace gr::nbiot::zp
