// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/detector.h"

namespace gr::nbiot::lte {
namespace {

//! What the scan's coarse grid may lose of the score, for several tones and for one.
constexpr float scan_loss[] = { 5, 3 };
//! Of two single-tone runs that overlap, one is dropped if it scores this much less.
constexpr float outscored = 6;
//! Noise has little say in a score above this.
constexpr float plain_evidence = 40;

std::vector<const band_filter*> filters_of(const band_plan& plan)
{
    std::vector<const band_filter*> filters;
    for (const band_filter& each : plan.subcarriers) {
        filters.push_back(&each);
    }
    for (const auto* bands : { &plan.several, &plan.wide, &plan.narrow }) {
        for (const band& each : *bands) {
            filters.push_back(&each.filter);
        }
    }
    return filters;
}

//! Whether a detection is better explained by another.
bool outdone(const detection& own, const detection& other)
{
    const sync &a = own.estimate, &b = other.estimate;
    const double apart = std::abs(a.shape.centre() + a.cfo - b.shape.centre() - b.cfo);
    if (apart > 0.4 * std::max(a.shape.bandwidth(), b.shape.bandwidth()) ||
        !overlap(a.start, own.end(), b.start, other.end())) {
        return false;
    }
    if (a.shape.tones() > 1 && b.shape.tones() > 1) {
        const bool comparable = a.slots == b.slots || own.where != other.where;
        const bool sure = other.score > std::min(own.score + outscored, plain_evidence);
        return comparable && sure && other.density() > 1.3f * own.density();
    }
    const bool same = a.shape.narrow == b.shape.narrow && a.frame_slot == b.frame_slot &&
                      std::abs(a.start - b.start) < a.shape.fft_size() / 2;
    return other.score > own.score + (same ? 0 : outscored);
}

bool shadows(const detection& strong, const detection& weak)
{
    return strong.estimate.signal > 10 * weak.estimate.signal && strong.score > weak.score &&
           strong.estimate.start < weak.end() && weak.estimate.start < strong.end();
}

} // namespace

detector::detector(std::shared_ptr<const band_plan> plan, const baseband& carrier)
    : d_plan(std::move(plan)), d_carrier(carrier), d_energy(carrier, filters_of(*d_plan))
{
}

std::vector<detection> detector::find(stage which, span rows)
{
    rows.first = std::max(rows.first, d_carrier.start() / wide_slot_size - 1);
    rows.end = std::min(rows.end, d_carrier.end() / wide_slot_size);
    std::vector<detection> found, kept;
    if (rows.first >= rows.end) {
        return found;
    }
    int column = max_tones;
    for (const auto* bands : { &d_plan->several, &d_plan->wide, &d_plan->narrow }) {
        const bool single = bands != &d_plan->several;
        const bool due = single ? which >= stage::single_tones : which != stage::single_tones;
        if (due && !bands->empty()) {
            const float least = d_plan->threshold - scan_loss[single];
            const scan_task task{ d_carrier, d_energy, which, rows, column, least };
            for (const scanned& each :
                 (single ? scan_single_tones : scan_several_tones)(task, *bands)) {
                keep_if_confirmed(each, found);
            }
        }
        column += bands->size();
    }
    std::copy_if(found.begin(), found.end(), std::back_inserter(kept), [&](const detection& own) {
        return std::none_of(
            found.begin(), found.end(), [&](auto& other) { return outdone(own, other); });
    });
    std::stable_sort(kept.begin(), kept.end(), [](auto& a, auto& b) {
        return a.estimate.start < b.estimate.start;
    });
    // What lies beside a far stronger signal may be its leakage, and in any case does better later.
    const std::vector<detection> all = kept;
    std::stable_partition(kept.begin(), kept.end(), [&](const detection& own) {
        return std::none_of(
            all.begin(), all.end(), [&](auto& other) { return shadows(other, own); });
    });
    return kept;
}

void detector::keep_if_confirmed(const scanned& peak, std::vector<detection>& found) const
{
    const auto result = confirm(d_carrier, *peak.where, peak.seen);
    if (!result) {
        return;
    }
    const float snr = result->estimate.snr();
    const float score = result->evidence + peak.up.evidence_given(snr / (1 + snr));
    // A long run is costly to decode, and a burst that needs one has pilots to spare.
    const int tones = peak.where->shape.tones();
    const bool lengthy = peak.seen.slots * tones > (tones == 1 ? 32 : 100);
    if (score > d_plan->threshold + (lengthy ? 4 : 0)) {
        found.push_back({ { d_plan, peak.where }, result->estimate, result->evidence, score });
    }
}

} // namespace gr::nbiot::lte
