// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

//! The equaliser's passes over one symbol's `count` subcarriers, compiled for each kind of CPU.
namespace gr::nbiot::lte::pusch {

//! w = 1/(noise + excess + g²·v)
void weigh_bins(int count, const float* noise, float excess, const float* g, float v, float* w);

//! sums += w·conj(m)·turn·y
void add_matched(
    int count, const float* w, const sample* m, sample turn, const sample* y, sample* sums);

//! sums += w·|m|²
void add_weighted_powers(int count, const float* w, const sample* m, float* sums);

//! e = turn·combiner·y − g·m
void start_errors(int count,
                  sample turn,
                  const sample* combiner,
                  const sample* y,
                  const float* g,
                  const sample* m,
                  sample* e);

//! e += turn·combiner·y
void add_antenna(int count, sample turn, const sample* combiner, const sample* y, sample* e);

//! Moves m by a·decided − b·linear − c·m, and e by −g times that.
void move_means(int count,
                float a,
                const sample* decided,
                float b,
                const sample* linear,
                float c,
                const float* g,
                sample* m,
                sample* e);

//! out(k) = in(k)·first·exp(j2π·turns·k), for whole PRBs. It may work in place.
void rotate(const sample* in, int count, sample first, double turns, sample* out);

} // namespace gr::nbiot::lte::pusch
