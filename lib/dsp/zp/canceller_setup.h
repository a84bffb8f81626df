// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

// The taps and the noise power that make `canceller` each kind of canceller.
namespace gr::nbiot::zp {

//! LTE's power on a subcarrier. Throws std::invalid_argument unless it is finite and at most 1e30.
double tap_energy(const std::vector<cd>& taps);

//! The noise power, raised if need be to what single-precision samples can hold beside this LTE.
double usable_noise_power(const std::vector<cd>& taps, double noise_power);

//! The taps scaled so far above the noise that R⁻¹ is the letter's Wᴴ·(W·Wᴴ)⁻¹·W / σ².
std::vector<cd> letter_taps(std::vector<cd> taps, double noise_power);

//! The power in a bin of LTE and noise together, for a receiver that leaves LTE in.
double uncancelled_power(geometry shape, const std::vector<cd>& taps, double noise_power);

} // namespace gr::nbiot::zp
