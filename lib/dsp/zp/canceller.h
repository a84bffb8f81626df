// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/toeplitz.h"

#include <vector>

namespace gr::nbiot::zp {

/*!
 * Multiplies a spectrum by R⁻¹, where R = A·Aᴴ + σ²I is the covariance of LTE and noise.
 *
 * Let Δ = |Λ|² + σ², and let E pick the padding. Woodbury's identity gives
 *
 *     R⁻¹ = Δ⁻¹ + U·C⁻¹·Uᴴ,    U = (Λ/Δ)·F·E,    C = Eᴴ·Fᴴ·(σ²/Δ)·F·E.
 *
 * C is v × v and Toeplitz. So the set-up is one Levinson recursion, a symbol costs only FFTs, and
 * the Christoffel-Darboux formula gives any entry of R⁻¹ in a few products.
 */
class canceller
{
public:
    //! `response` is Λ, with LTE's amplitude in it.
    canceller(geometry shape, const std::vector<cd>& response, double noise_power);

    double noise_power() const { return d_noise_power; }

    //! May work in place.
    void whiten(const cf* spectrum, cf* whitened);

    //! Writes R⁻¹[k, k + offset] for `count` bins from `first_bin` on. Bins wrap round the band.
    void diagonal(int offset, int first_bin, int count, cd* entries) const;

    //! R⁻¹ on the rows and columns of a run of bins, row by row.
    std::vector<cd> gram(support run) const;

private:
    canceller(geometry shape,
              const std::vector<cd>& response,
              double noise_power,
              const std::vector<cd>& inverse_column);

    geometry d_shape;
    double d_noise_power;
    std::vector<double> d_main_diagonal;
    std::vector<cd> d_generators[2];
    volk::vector<float> d_direct; //!< Δ⁻¹
    buffer d_weights;             //!< Λ/Δ
    toeplitz_inverse d_core;
    dft d_dft;
    buffer d_frequency;
    buffer d_time;
};

} // namespace gr::nbiot::zp
