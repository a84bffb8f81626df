// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/hop_gate.h"

#include <algorithm>

namespace gr::nbiot::lte::nprach {
namespace {

// A cell is one tone for one group.
constexpr int cell_rows = 3, cell_bins = 2, hop_rows = groups * cell_rows;
//! The nearest 2 kHz bin to each tone, from the lowest.
constexpr int bin_of(int subcarrier) { return (15 * subcarrier + 4) / 8; }
//! Hits so close together are one hop.
constexpr int near_rows = 2, near_bins = 1;

// In deviations of the logarithm of the ratio, and more for each doubling of the branches, which
// make a hop costlier to fit. They only save time: about 50 hops a second pass in noise.
constexpr float above_the_others = 3.5f, above_the_weakest = 4.4f, for_the_branches = 0.2f;
//! Of the mean of its four cells. It rules out what a steady tone's start or end leaves.
constexpr float least_cell = 0.3f;
//! The share of a pattern's contrast, in decibels, that each of its tones must have on its own.
constexpr float tone_share = 0.5f;

//! What a pattern's power must exceed: a share of all four's, or a multiple of the weakest's.
struct contrast {
    float of_all, of_weakest;

    explicit contrast(int branches)
    {
        const float looks = hop_rows * cell_bins * branches;
        const float more = for_the_branches * std::log2(float(branches));
        of_all = 1 / (1 + 3 * std::exp(-(above_the_others + more) * std::sqrt(4 / (3 * looks))));
        of_weakest = std::exp((above_the_weakest + more) * std::sqrt(2 / looks));
    }
};

using table = Eigen::Array<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

struct hit {
    float power;
    int row, bin, pattern;
};

//! The power in the cell that starts at each row and bin.
table cell_powers(const residual& carrier, int64_t first_row, int rows, int first_bin, int bins)
{
    table cells = table::Zero(rows + cell_rows - 1, bins);
    for (int row = 0; row < cells.rows(); ++row) {
        if (const auto* spectrum = carrier.spectrum(first_row + row)) {
            const float* below = spectrum->data() + first_bin;
            cells.row(row) =
                Eigen::ArrayXf::Map(below + cell_bins, bins) - Eigen::ArrayXf::Map(below, bins);
        }
    }
    for (int row = 0; row < rows; ++row) {
        cells.row(row) += cells.row(row + 1) + cells.row(row + 2);
    }
    return cells;
}

} // namespace

std::vector<hop> find_hops(const residual& carrier, span rows, double low, double high)
{
    constexpr int centre = wide_slot_size / 2, width = bin_of(7);
    const int first_bin = std::max<int>(std::floor(low * wide_slot_size) + centre - 1, 0);
    const int end_bin =
        std::min<int>(std::ceil(high * wide_slot_size) + centre + 1, wide_slot_size - cell_bins);
    const int places = end_bin - first_bin - width;
    const int starts = rows.end - rows.first + 2 * near_rows;
    if (places <= 0) {
        return {};
    }
    const int64_t first_row = rows.first - hop_rows - near_rows;
    const table cells =
        cell_powers(carrier, first_row, starts + hop_rows - cell_rows, first_bin, places + width);

    // Only the noise is independent between branches. What lies above it may have one source.
    const contrast one(1), all(carrier.antennas());
    const float noise = std::min(carrier.noise_unit(), 1e30f) * carrier.antennas() * hop_rows *
                        cell_bins * wide_fft_size / wide_slot_size;

    std::vector<hit> hits;
    table sums(patterns.size(), places);
    Eigen::Array<float, 1, Eigen::Dynamic> needed(places);
    for (int row = 0; row < starts; ++row) {
        const auto cell = [&](int pattern, int group) {
            return cells.row(row + cell_rows * group)
                .segment(bin_of(patterns[pattern][group]), places);
        };
        for (int pattern = 0; pattern < sums.rows(); ++pattern) {
            sums.row(pattern) =
                cell(pattern, 0) + cell(pattern, 1) + cell(pattern, 2) + cell(pattern, 3);
        }
        const auto a = sums.row(0), b = sums.row(1), c = sums.row(2), d = sums.row(3);
        const auto total = a + b + c + d;
        const auto weakest = a.min(b).min(c.min(d));
        needed = (one.of_all * total - (one.of_all - all.of_all) * total.min(4 * noise))
                     .min(one.of_weakest * weakest -
                          (one.of_weakest - all.of_weakest) * weakest.min(noise));
        if (!((a.max(b).max(c.max(d)) - needed).maxCoeff() > 0)) {
            continue;
        }
        for (int pattern = 0; pattern < sums.rows(); ++pattern) {
            for (int bin = 0; bin < places; ++bin) {
                const float sum = sums(pattern, bin);
                if (!(sum > needed[bin])) {
                    continue;
                }
                const float least_ratio = std::pow(sum / (weakest[bin] + tiny), tone_share);
                bool hops = true;
                for (int group = 0; group < groups; ++group) {
                    const int tone = bin + bin_of(patterns[pattern][group]);
                    const auto at = [&](int later) {
                        return cells(row + cell_rows * ((group + later) % groups), tone);
                    };
                    hops &= groups * at(0) > least_cell * sum &&
                            at(0) > least_ratio * std::min({ at(1), at(2), at(3) });
                }
                if (hops) {
                    hits.push_back({ sum, row, bin, pattern });
                }
            }
        }
    }

    std::vector<hop> found;
    auto earliest = hits.begin();
    for (const hit& own : hits) {
        for (; earliest->row < own.row - near_rows; ++earliest) {
        }
        bool peak = own.row >= near_rows && own.row < starts - near_rows;
        for (auto at = earliest; peak && at != hits.end() && at->row <= own.row + near_rows; ++at) {
            peak = at->power <= own.power || at->pattern != own.pattern ||
                   std::abs(at->bin - own.bin) > near_bins;
        }
        if (peak) {
            found.push_back({ (first_row + own.row + hop_rows / 2) * wide_slot_size,
                              (first_bin + own.bin + 0.5 - centre) / wide_slot_size,
                              own.pattern });
        }
    }
    return found;
}

} // namespace gr::nbiot::lte::nprach
