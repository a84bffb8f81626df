// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/residual.h"

namespace gr::nbiot::lte::nprach {

//! A steady tone from `start` to `end`, which need not be whole.
struct tone {
    double start, end, frequency;
};

//! Tones that follow each other, as each antenna received them through the canceller. Each has its
//! own least-squares gain, so neither fading nor the device's phase matters.
std::vector<waveform> fit_tones(const residual& carrier, const std::vector<tone>& tones);

} // namespace gr::nbiot::lte::nprach
