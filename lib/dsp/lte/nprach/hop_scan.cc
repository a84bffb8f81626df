// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/hop_scan.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/nprach/hop_scan.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::nprach::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr int most_lanes = 16;
constexpr hn::CappedTag<float, most_lanes> d;
//! Of the mean of its four cells. It rules out what a steady tone's start or end leaves.
constexpr float least_cell = 0.3f;

//! `cells` has the row of cells for each group.
void scan_row(const std::array<const float*, groups>& cells,
              int row,
              int places,
              const hop_thresholds& least,
              std::vector<hit>& hits)
{
    const auto times = [](float factor, auto values) { return hn::Set(d, factor) * values; };
    const auto beyond = [&](auto level, float noise, float in_noise, float above) {
        return times(above, level) - times(above - in_noise, hn::Min(level, hn::Set(d, noise)));
    };
    for (int bin = 0; bin < places; bin += hn::Lanes(d)) {
        const auto cell = [&](int pattern, int group, int later = 0) {
            const float* first = cells[(group + later) % groups] + bin;
            return hn::LoadU(d, first + bin_of(patterns[pattern][group]));
        };
        const auto sum_of = [&](int pattern) {
            return cell(pattern, 0) + cell(pattern, 1) + cell(pattern, 2) + cell(pattern, 3);
        };
        const auto a = sum_of(0), b = sum_of(1), c = sum_of(2), e = sum_of(3);
        const auto weakest = hn::Min(hn::Min(a, b), hn::Min(c, e));
        const auto needed = hn::Min(
            beyond(a + b + c + e, 4 * least.noise, least.in_noise.of_all, least.above_noise.of_all),
            beyond(weakest, least.noise, least.in_noise.of_weakest, least.above_noise.of_weakest));
        if (hn::AllFalse(d, hn::Max(hn::Max(a, b), hn::Max(c, e)) > needed)) {
            continue;
        }
        for (int pattern = 0; pattern < groups; ++pattern) {
            const auto sum = sum_of(pattern);
            auto hops = hn::And(sum > needed, hn::FirstN(d, places - bin));
            for (int group = 0; group < groups; ++group) {
                hops = hn::And(hops, times(groups, cell(pattern, group)) > times(least_cell, sum));
            }
            if (hn::AllFalse(d, hops)) {
                continue;
            }
            // Each tone must have half of the pattern's contrast, in decibels, on its own.
            const auto ratio = hn::Sqrt(sum / (weakest + hn::Set(d, 1e-30f)));
            for (int group = 0; group < groups; ++group) {
                const auto at = [&](int later) { return cell(pattern, group, later); };
                hops = hn::And(hops, at(0) > ratio * hn::Min(at(1), hn::Min(at(2), at(3))));
            }
            float powers[most_lanes];
            hn::StoreU(hn::IfThenElseZero(hops, sum), d, powers);
            for (int lane = 0; lane < int(hn::Lanes(d)); ++lane) {
                if (powers[lane] > 0) {
                    hits.push_back({ powers[lane], row, bin + lane, pattern });
                }
            }
        }
    }
}

std::vector<hit>
scan_rows(const std::vector<const float*>& rows, int places, const hop_thresholds& least)
{
    // A ring of the latest rows of cells, which so stay in the nearest cache.
    constexpr int kept = 16, last_group = hop_rows - cell_rows;
    const int bins = places + bin_of(7), stride = bins + most_lanes;
    std::vector<float> ring(kept * stride);
    const auto cells = [&](int row) { return &ring[row % kept * stride]; };
    std::vector<hit> hits;
    for (int row = 0; row + cell_rows <= int(rows.size()); ++row) {
        float* HWY_RESTRICT own = cells(row);
        for (int bin = 0; bin < bins; ++bin) {
            const auto in = [&](int later) {
                return rows[row + later][bin + cell_bins] - rows[row + later][bin];
            };
            own[bin] = in(0) + (in(1) + in(2));
        }
        if (const int first = row - last_group; first >= 0) {
            scan_row({ cells(first), cells(first + cell_rows), cells(row - cell_rows), own },
                     first,
                     places,
                     least,
                     hits);
        }
    }
    return hits;
}

} // namespace gr::nbiot::lte::nprach::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte::nprach {

HWY_EXPORT(scan_rows);

std::vector<hit>
scan_hops(const std::vector<const float*>& rows, int places, const hop_thresholds& least)
{
    return HWY_DYNAMIC_DISPATCH(scan_rows)(rows, places, least);
}

} // namespace gr::nbiot::lte::nprach
#endif
