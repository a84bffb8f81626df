// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/locator.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>
#include <stdexcept>

namespace gr::nbiot::lte::frontend {
namespace {

//! Gaps add no more than this many seconds, so that a double still holds a time to 1e-3 samples.
constexpr double longest_gaps = 1e7;
constexpr int64_t look_time = block_slots * wide_slot_size;
constexpr int looks_a_second = baseband_rate / look_time;
constexpr size_t remembered_looks = 3;
//! In seconds after a look ends. Every pipeline has given its block by then.
constexpr double pipeline_delay = 0.005;
//! LTE is surveyed once in so many looks, and so many more times for any one loud place.
constexpr int survey_period = 128, most_surveys_called = 4;
//! Each costs about as much as a carrier whose offset is given.
constexpr size_t most_lone_carriers = 8;
//! How long one is watched after it was last seen, if it stood out clearly, and if not.
constexpr int clear_looks = 60 * looks_a_second, doubtful_looks = 2 * looks_a_second;

//! The outermost tone of a carrier, from its centre; and the error of a tone in the scan.
constexpr double outermost_hz = 88125, scan_error_hz = 8e3;
//! The outermost 15 kHz tone of a carrier that is 50 kHz off, as the scan may see it.
constexpr double central_hz = 82500 + largest_cfo_hz + scan_error_hz;
//! The furthest centre that a burst of three tones within that may have.
constexpr double central_leeway_hz = 200e3;

//! Choosing among carriers needs whole blocks' statistics.
bool is_given(const place_settings& place)
{
    return place.lte_prbs ? place.prb.has_value() : place.offset_hz && !place.prb;
}

} // namespace

locator::locator(const place_settings& settings, bool cancel, bool keep_spectrograms, bool prompt)
    : settings(settings),
      cancel(cancel),
      d_block_slots(prompt && is_given(settings) ? block_slots / 2 : block_slots)
{
    const auto& [rate, offset_hz, lte_prbs, prb, max_cfo_hz, antennas] = settings;
    if (keep_spectrograms) {
        d_findings.spectrograms.emplace();
    }
    if (lte_prbs) {
        const band layout({ rate, offset_hz.value_or(0), lte_prbs, prb, max_cfo_hz, antennas });
        const duty own{ offset_hz ? 0 : largest_cfo_hz, true };
        d_lte = pipeline_for(layout, own);
    } else if (prb) {
        // The carrier's place is left open, but the other settings are checked.
        band({ rate, 0, {}, {}, max_cfo_hz, antennas });
        if (*prb < 0 || *prb >= 100 || !std::isfinite(offset_hz.value_or(0))) {
            throw std::invalid_argument("without --lte-prbs, the PRB must be 0 to 99, and any "
                                        "offset must be LTE's centre");
        }
    } else {
        d_centre = at_the_centre();
    }
    // A narrower recording holds nothing but what lies at its centre.
    if ((!offset_hz || (prb && !lte_prbs)) && rate > 2 * central_hz) {
        d_scan.emplace(rate);
        d_longest_look = look_start(1) + 1;
    }
}

std::unique_ptr<pipeline> locator::pipeline_for(band layout, const duty& task)
{
    layout.slots_a_block = d_block_slots;
    return std::make_unique<pipeline>(layout, task, d_findings, cancel);
}

std::unique_ptr<pipeline> locator::at_the_centre()
{
    const auto& [rate, offset_hz, lte_prbs, prb, max_cfo_hz, antennas] = settings;
    const band layout({ rate, offset_hz.value_or(0), {}, {}, max_cfo_hz, antennas });
    const duty own{ offset_hz ? 0 : central_leeway_hz, true };
    return pipeline_for(layout, own);
}

std::vector<prb_signal> locator::feed(const sample* samples, std::ptrdiff_t count)
{
    const std::lock_guard lock(d_mutex);
    for (std::ptrdiff_t done = 0; done < count;) {
        // Several pipelines' blocks are collected at set places, so that their order is always one.
        const int64_t at = d_samples - d_first, end = look_start(d_index + 1);
        const int64_t due = look_start(d_index) + pipeline_delay * settings.sample_rate;
        const int64_t next = at < due ? due : end,
                      part = std::min<int64_t>(count - done, next - at);
        const std::vector<pipeline*> all = pipelines();
        for (pipeline* each : all) {
            each->feed(samples + done, part, count);
        }
        remember(samples + done, part, count);
        done += part;
        d_samples += part;
        if (all.size() == 1 || at + part == next) {
            collect();
        }
        if (at + part == end) {
            end_look();
        }
    }
    return std::exchange(d_output, {});
}

std::vector<prb_signal> locator::gap(int64_t missing)
{
    const std::lock_guard lock(d_mutex);
    ++d_gaps;
    return restart(std::max<int64_t>(missing, 0));
}

std::vector<prb_signal> locator::flush()
{
    const std::lock_guard lock(d_mutex);
    return restart(0);
}

std::vector<prb_signal> locator::restart(int64_t missing)
{
    collect();
    if (d_samples - d_first > look_start(d_index)) {
        end_look();
    }
    // No spell ends before all have their last samples, so that the search reports them in order.
    for (const auto step : { &pipeline::drain, &pipeline::close_all }) {
        for (pipeline* each : pipelines()) {
            (each->*step)();
        }
        collect();
    }
    d_missing = std::min(d_missing + missing, longest_gaps * settings.sample_rate);
    const double scale = settings.sample_rate / baseband_rate;
    d_first = d_samples;
    d_time = std::ceil((d_samples + d_missing) / scale);
    d_origin = d_samples - std::llround(d_time * scale);
    d_index = 0;
    d_history.clear();
    for (pipeline* each : pipelines()) {
        each->start(d_time, d_origin);
    }
    return std::exchange(d_output, {});
}

int64_t locator::look_start(int64_t index) const
{
    return std::llround(index * settings.sample_rate / looks_a_second);
}

//! Once the LTE carrier that the user named has been seen, nothing else is looked for but its move.
bool locator::listens() const
{
    const bool settled = (settings.lte_prbs || settings.prb) && d_place && d_place->whole &&
                         d_used->width() >= threshold::filled_share * d_place->span().width();
    return d_scan && (!settled || d_looks % survey_period == 0);
}

void locator::remember(const sample* samples, std::ptrdiff_t count, std::ptrdiff_t stride)
{
    if (!listens()) {
        d_history.clear();
        return;
    }
    const int64_t time = d_time + d_index * look_time;
    if (d_history.empty() || d_history.back().time != time) {
        look next{ time, 0, {} };
        if (d_history.size() == remembered_looks) {
            next.samples = std::move(d_history.front().samples);
            d_history.pop_front();
        }
        next.samples.resize(d_longest_look * settings.antennas);
        d_history.push_back(std::move(next));
    }
    look& own = d_history.back();
    for (int antenna = 0; antenna < settings.antennas; ++antenna) {
        std::copy_n(
            samples + antenna * stride, count, &own.samples[antenna * d_longest_look + own.count]);
    }
    own.count += count;
}

void locator::end_look()
{
    if (listens()) {
        const look& last = d_history.back();
        std::vector<signal> antennas;
        for (int antenna = 0; antenna < settings.antennas; ++antenna) {
            antennas.push_back({ &last.samples[antenna * d_longest_look], last.count });
        }
        d_scan->look(antennas);
        if (survey_is_due()) {
            if (!d_survey) {
                d_survey.emplace(settings.sample_rate);
            }
            d_survey->look(antennas[d_scan->loudest_antenna()]);
            if (const auto used = d_survey->extent()) {
                follow_lte(*used);
            }
        }
        if (!settings.lte_prbs && !settings.prb) {
            follow_lone_carriers();
        }
        collect();
    }
    ++d_looks;
    ++d_index;
}

//! Where LTE is known to lie, with a margin if its edges are known. It may be empty.
frequency_span locator::lte_span(double margin_hz) const
{
    if (!d_place || !d_place->whole) {
        return d_used.value_or(frequency_span{ 1, -1 });
    }
    return { d_place->span().low - margin_hz, d_place->span().high + margin_hz };
}

bool locator::survey_is_due()
{
    bool due = d_looks % survey_period == 0;
    if (due) {
        d_surveys_called.clear();
    }
    for (const double hz : d_scan->loud_places()) {
        const auto lies_near = [&](const pipeline* each) {
            return !each->layout.lte_prbs && std::abs(hz - each->layout.offset_hz) < 1.5 * prb_hz;
        };
        const std::vector<pipeline*> all = pipelines();
        if (!lte_span(1.5 * prb_hz).holds(hz) && std::none_of(all.begin(), all.end(), lies_near)) {
            due |= d_surveys_called[hz]++ < most_surveys_called;
        }
    }
    return due;
}

void locator::follow_lte(frequency_span used)
{
    const auto& [rate, offset_hz, lte_prbs, prb, max_cfo_hz, antennas] = settings;
    const bool held_centre = lte_span(0).holds(0);
    const auto before = std::exchange(d_place, place_lte(used, rate, lte_prbs, offset_hz));
    d_used = used;
    d_findings.lte_found = true;
    const bool holds_centre = lte_span(0).holds(0), open = !lte_prbs && !prb;
    if (!d_place || (before == d_place && (!open || held_centre == holds_centre))) {
        return;
    }
    const auto [centre_hz, prbs, whole] = *d_place;

    // A radio that is tuned to LTE's centre, or to one of its PRBs, is off by its crystal's error.
    const double tuned_hz = offset_hz.value_or(0);
    const double limit_hz = max_cfo_hz.value_or(largest_cfo_hz) + threshold::same_cfo_hz;
    const double off_prb_hz = std::remainder(d_place->span().low + prb_hz / 2, prb_hz);
    const bool on_prb = open && std::abs(off_prb_hz) <= limit_hz;
    const bool on_lte = whole && std::abs(centre_hz - tuned_hz) <=
                                     (open ? limit_hz : largest_cfo_hz + threshold::same_cfo_hz);
    if (lte_prbs && on_lte && d_lte->task.assumed) {
        return;
    }
    const double error_hz = on_prb ? off_prb_hz : on_lte ? centre_hz - tuned_hz : 0;
    // Until its width shows, the given PRB may be any.
    const auto named = whole ? prb : std::nullopt;
    band layout({ rate, centre_hz - error_hz, prbs, named, max_cfo_hz, antennas }, false);
    layout.knows_centre = whole;
    layout.expected_cfo_hz = error_hz;
    duty own{ largest_cfo_hz, false };
    own.spares_centre = open && !holds_centre;
    if (const int central = std::lround(-layout.centre_hz(0) / prb_hz); on_prb && holds_centre) {
        own.kept = central * prb_size;
    }

    std::unique_ptr<pipeline> old_lte = std::move(d_lte), old_centre;
    std::vector<pipeline*> opened;
    if (!named || (layout.first_prb <= *named && *named < layout.end_prb)) {
        d_lte = pipeline_for(layout, own);
        opened.push_back(d_lte.get());
    } else if (lte_prbs) {
        d_lte = std::move(old_lte);
    }
    if (!own.spares_centre) {
        old_centre = std::move(d_centre);
    } else if (!d_centre) {
        opened.push_back((d_centre = at_the_centre()).get());
    }
    for (std::unique_ptr<pipeline>* old : { &old_centre, &old_lte }) {
        if (*old) {
            for (pipeline* each : opened) {
                each->take_over(**old);
            }
            retire(std::move(*old));
        }
    }
    for (pipeline* each : opened) {
        replay(*each);
    }
}

void locator::follow_lone_carriers()
{
    const auto drop = [&](auto at) {
        retire(std::move(at->stages));
        return d_lone.erase(at);
    };
    for (auto at = d_lone.begin(); at != d_lone.end();) {
        // One that has turned out to be LTE's is left to finish its burst.
        const bool lasts = at->clear && !lte_span(0).holds(at->tones.middle());
        const int kept = lasts ? clear_looks : doubtful_looks;
        at = d_looks - at->last_seen > kept ? drop(at) : std::next(at);
    }
    const double guard_hz = (guard_reach - prb_size / 2) * spacing_hz;
    for (const narrow_signal& signal : d_scan->narrow_signals(lte_span(guard_hz))) {
        const frequency_span seen = signal.tones;
        if (d_centre && std::max(-seen.low, seen.high) <= central_hz) {
            continue;
        }
        // No multiple of 10 Hz, so that no carrier of LTE's has the same.
        const double furthest_hz = (settings.sample_rate - prb_hz) / 2 - 250;
        const double centre_hz =
            250 * std::floor(std::clamp(seen.middle(), -furthest_hz, furthest_hz) / 250) + 125;
        const auto with_it = [&](const lone_carrier& each) {
            return frequency_span{ std::min(each.tones.low, seen.low),
                                   std::max(each.tones.high, seen.high) };
        };
        const auto known = std::find_if(d_lone.begin(), d_lone.end(), [&](auto& each) {
            return with_it(each).width() <= prb_hz - scan_error_hz ||
                   std::abs(each.stages->layout.offset_hz - centre_hz) < scan_error_hz;
        });
        if (known != d_lone.end()) {
            known->tones = with_it(*known);
            known->last_seen = d_looks;
            known->clear |= signal.clear;
            continue;
        }
        if (d_lone.size() == most_lone_carriers) {
            const auto stalest =
                std::min_element(d_lone.begin(), d_lone.end(), [](auto& a, auto& b) {
                    return a.last_seen < b.last_seen;
                });
            if (d_looks - stalest->last_seen < looks_a_second) {
                d_passed_over = true;
                continue;
            }
            drop(stalest);
        }
        const auto& [rate, offset_hz, lte_prbs, prb, max_cfo_hz, antennas] = settings;
        const double leeway_hz = std::max(outermost_hz - seen.width() / 2, spacing_hz) +
                                 scan_error_hz + std::abs(centre_hz - seen.middle());
        // In steps of a subcarrier, so that the search can share its detectors.
        const duty own{ std::min(spacing_hz * std::ceil(leeway_hz / spacing_hz), 105e3), false };
        const band layout({ rate, centre_hz, {}, {}, {}, antennas }, false);
        d_lone.push_back({ pipeline_for(layout, own), seen, d_looks, signal.clear });
        replay(*d_lone.back().stages);
    }
    if (d_centre) {
        // Another NB-IoT carrier has LTE's prefix too.
        d_centre->reports_lte = d_lone.empty() && !d_lte;
    }
}

void locator::replay(pipeline& stages) const
{
    stages.start(d_history.front().time, d_origin);
    for (const look& each : d_history) {
        stages.feed(each.samples.data(), each.count, d_longest_look);
    }
}

void locator::retire(std::unique_ptr<pipeline> stages)
{
    stages->close_all();
    stages->give(d_output);
}

std::vector<pipeline*> locator::pipelines() const
{
    std::vector<pipeline*> all{ d_centre.get(), d_lte.get() };
    all.erase(std::remove(all.begin(), all.end(), nullptr), all.end());
    for (const lone_carrier& each : d_lone) {
        if (each.stages) {
            all.push_back(each.stages.get());
        }
    }
    return all;
}

void locator::collect()
{
    for (pipeline* each : pipelines()) {
        each->give(d_output);
    }
}

summary locator::summarise() const
{
    const std::lock_guard lock(d_mutex);
    const findings& found = d_findings;
    summary result{
        found.lte_found, {}, d_gaps, {}, found.overlap.subframes(), found.overlap.cancelled_db()
    };
    using std::to_string;
    if (const auto width = settings.lte_prbs) {
        const band& layout = d_lte->layout;
        result.watched_prbs.emplace(found.watched_prbs.begin(), found.watched_prbs.end());
        if (layout.knows_centre && !layout.carrier && layout.end_prb - layout.first_prb < *width) {
            result.warnings.push_back(
                "the recording holds only PRBs " + to_string(layout.first_prb) + " to " +
                to_string(layout.end_prb - 1) + " of LTE's " + to_string(*width));
        }
    }
    if (settings.prb && d_place && !d_place->whole) {
        result.warnings.push_back(
            "LTE used too few PRBs to show which is PRB " + to_string(*settings.prb) +
            ", so the likely ones were watched: give --lte-prbs and --offset");
    } else if (settings.prb && !d_lte) {
        result.warnings.push_back("no LTE carrier with a PRB " + to_string(*settings.prb) +
                                  " was found: give --lte-prbs, or leave --prb out");
    }
    if (d_passed_over) {
        result.warnings.push_back("more than " + to_string(most_lone_carriers) +
                                  " narrow signals showed at once, and the rest were passed over: "
                                  "give --offset for one of those");
    }
    if (found.lte_found && settings.sample_rate < threshold::least_rate) {
        result.warnings.push_back("the recording is too narrow to cancel LTE well: record at 300 "
                                  "ksps at the least, and better at 1.92 Msps");
    }
    if (found.jumps) {
        result.warnings.push_back(
            "LTE's timing jumped " +
            (found.jumps > 1 ? to_string(found.jumps) + " times, first " : "") + "near sample " +
            to_string(found.first_jump) +
            ": samples were dropped without a mark, or another cell's phones took over");
    }
    return result;
}

std::vector<spectrogram> locator::spectrograms(bool latest) const
{
    const std::lock_guard lock(d_mutex);
    std::vector<spectrogram> all;
    if (d_findings.spectrograms) {
        for (const auto& [centre_hz, each] : *d_findings.spectrograms) {
            all.push_back(latest ? each.rows.latest(each.prb, centre_hz)
                                 : each.rows.result(each.prb, centre_hz));
        }
    }
    return all;
}

} // namespace gr::nbiot::lte::frontend
