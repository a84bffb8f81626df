// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <vector>

//! The part of `find_hops` that runs for every row and bin.
namespace gr::nbiot::lte::nprach {

constexpr int groups = 4;

//! A repetition visits four tones, in one of four orders: subcarriers above the lowest of them.
constexpr std::array<std::array<int, groups>, 4> patterns{
    { { 0, 1, 7, 6 }, { 1, 0, 6, 7 }, { 6, 7, 1, 0 }, { 7, 6, 0, 1 } }
};

// A cell is one tone for one group.
constexpr int cell_rows = 3, cell_bins = 2, hop_rows = groups * cell_rows;
//! The nearest 2 kHz bin to each tone, from the lowest.
constexpr int bin_of(int subcarrier) { return (15 * subcarrier + 4) / 8; }

//! What a pattern's power must exceed: a share of all four's, or a multiple of the weakest's.
struct contrast {
    float of_all, of_weakest;
};

//! Only the noise is independent between branches. What lies above it may have one source.
struct hop_thresholds {
    contrast in_noise, above_noise;
    float noise; //!< in a pattern
};

struct hit {
    float power;
    int row, bin, pattern;
};

//! In the order of their first rows, with the lowest tone in the first `places` bins. Each row is
//! the power below each bin.
std::vector<hit>
scan_hops(const std::vector<const float*>& rows, int places, const hop_thresholds& least);

} // namespace gr::nbiot::lte::nprach
