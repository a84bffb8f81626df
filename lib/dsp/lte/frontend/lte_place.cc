// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/lte_place.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {

std::optional<lte_place> place_lte(frequency_span used,
                                   double sample_rate,
                                   std::optional<int> lte_prbs,
                                   std::optional<double> centre_hz)
{
    const std::vector<int> widths =
        lte_prbs ? std::vector{ *lte_prbs } : std::vector{ 6, 15, 25, 50, 75, 100 };
    const int count = std::lround(used.width() / prb_hz);
    const double expected_hz = centre_hz.value_or(0);
    // PRBs are counted from the lowest that was used.
    const auto from = [&](int first, int prbs, bool whole) {
        return lte_place{ used.low + (first + prbs / 2.0) * prb_hz, prbs, whole };
    };
    const auto is_centred = [&](const lte_place& place) {
        return std::abs(place.centre_hz - expected_hz) <= largest_cfo_hz + threshold::same_cfo_hz;
    };
    // A carrier may go on beyond the recording's edge.
    const bool ends_seen = lte_prbs || std::max(-used.low, used.high) + prb_hz <= sample_rate / 2;
    const bool exact = std::count(widths.begin(), widths.end(), count);
    if (const lte_place place = from(0, count, true);
        exact && (ends_seen || count == widths.back()) && (!centre_hz || is_centred(place))) {
        return place;
    }
    bool may_be_centred = false;
    for (const int prbs : widths) {
        const int first = std::lround((expected_hz - used.low) / prb_hz - prbs / 2.0);
        // Twelve tones in the guard band of a wider carrier pass for a PRB, if they keep its time.
        const int overhang = prbs > 6;
        const bool fits = first <= overhang && count <= first + prbs + overhang;
        const bool fills = lte_prbs || (ends_seen && count >= threshold::filled_share * prbs);
        if (const lte_place place = from(first, prbs, true); fits && is_centred(place)) {
            if (fills) {
                return place;
            }
            may_be_centred = true;
        }
    }
    if ((lte_prbs && count > *lte_prbs + 2) || (centre_hz && !may_be_centred)) {
        return {};
    }
    // As far as the radio's filter is flat, which also keeps the resampler's short.
    const double edge_hz = 0.42 * sample_rate;
    const int first = std::clamp<double>(
        std::ceil((-edge_hz - used.low) / prb_hz), std::min(count - widths.back(), 0), 0);
    const int end = std::clamp<double>(
        std::floor((edge_hz - used.low) / prb_hz), count, std::max(count, widths.back()));
    return from(first, end - first, false);
}

} // namespace gr::nbiot::lte::frontend
