// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <algorithm>
#include <cmath>
#include <vector>

//! The symbols that a device leaves silent for LTE's SRS (TS 36.211, 10.1.3.6).
namespace gr::nbiot::lte {

//! In a run from `first_slot` of a burst, those that overlap the last LTE symbol of a subframe.
inline std::vector<int> srs_places(bool narrow, int first_slot, int slots)
{
    std::vector<int> symbols;
    for (int slot = narrow ? 0 : 1 - first_slot % 2; slot < slots; slot += narrow ? 1 : 2) {
        symbols.push_back(slot * symbols_per_slot + (narrow ? 3 : 6));
    }
    return symbols;
}

/*!
 * Which of these places are silent, given each one's LLR of silence.
 *
 * A cell sounds in a tenth to all of its subframes. The likeliest such share is each place's prior,
 * if it beats no SRS at all by 7 nats, which chance does in one run of a thousand.
 */
inline std::vector<int> silent_places(const std::vector<int>& places,
                                      const std::vector<float>& llrs)
{
    float best = 7, least = INFINITY;
    if (std::none_of(llrs.begin(), llrs.end(), [](float llr) { return llr > 0; })) {
        return {};
    }
    for (const float share : { 0.1f, 0.4f, 0.95f }) {
        float total = 0;
        for (const float llr : llrs) {
            total += std::log1p(share * std::expm1(std::min(llr, 30.0f)));
        }
        if (total > best) {
            best = total;
            least = std::log((1 - share) / share);
        }
    }
    std::vector<int> silent;
    for (std::size_t index = 0; index < places.size(); ++index) {
        if (llrs[index] > least) {
            silent.push_back(places[index]);
        }
    }
    return silent;
}

} // namespace gr::nbiot::lte
