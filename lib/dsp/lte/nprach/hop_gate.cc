// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/hop_gate.h"

#include <algorithm>

namespace gr::nbiot::lte::nprach {
namespace {

//! Hits so close together are one hop.
constexpr int near_rows = 2, near_bins = 1;

// In deviations of the logarithm of the ratio, and more for each doubling of the branches, which
// make a hop costlier to fit. They only save time: about 50 hops a second pass in noise.
constexpr float above_the_others = 3.5f, above_the_weakest = 4.4f, for_the_branches = 0.2f;

contrast contrast_for(int branches)
{
    const float looks = hop_rows * cell_bins * branches;
    const float more = for_the_branches * std::log2(float(branches));
    return { 1 / (1 + 3 * std::exp(-(above_the_others + more) * std::sqrt(4 / (3 * looks)))),
             std::exp((above_the_weakest + more) * std::sqrt(2 / looks)) };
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
    static const residual::cumulative_spectrum silence{};
    std::vector<const float*> spectra(starts + hop_rows - 1);
    for (std::size_t row = 0; row < spectra.size(); ++row) {
        const auto* spectrum = carrier.spectrum(first_row + row);
        spectra[row] = (spectrum ? *spectrum : silence).data() + first_bin;
    }
    const float noise = std::min(carrier.noise_unit(), 1e30f) * carrier.antennas() * hop_rows *
                        cell_bins * wide_fft_size / wide_slot_size;
    const std::vector<hit> hits =
        scan_hops(spectra, places, { contrast_for(carrier.antennas()), contrast_for(1), noise });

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
