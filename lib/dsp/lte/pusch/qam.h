// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

//! Square QAM of unit power with so many levels on each axis, in Gaussian noise. Counts are
//! multiples of 4.
namespace gr::nbiot::lte::pusch {

//! Writes each point's posterior mean, and returns the mean posterior variance.
float soft_decide(const sample* points, int count, int levels, float noise, sample* means);

//! The log-likelihood ratio of this constellation against Gaussian points.
float constellation_llr(const sample* points, int count, int levels, float noise);

} // namespace gr::nbiot::lte::pusch
