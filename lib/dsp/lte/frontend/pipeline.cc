// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/pipeline.h"

#include "dsp/lte/frontend/thresholds.h"
#include "dsp/lte/pusch/covered_signals.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {
namespace {

//! A carrier stays watched for 2 s, in which the longest 12-tone burst can hide that it is empty.
constexpr int64_t watch_time = 2 * baseband_rate;
//! Each costs the search about a twentieth of a core.
constexpr size_t most_watches = 12;
//! Of those, in PRBs that LTE uses too and that have not plainly held NB-IoT. Each costs the front
//! end and the search about a sixth of a core.
constexpr size_t most_guesses = 2;
//! How long such a PRB is watched after a doubtful signal, once NB-IoT is known to lie in another.
constexpr int64_t guess_time = 2 * block_slots * wide_slot_size;
//! Among the sightings': of a signal that is left when the phones on it are subtracted.
constexpr float covered_rank = 3;
//! The subcarriers of the widest PUSCH.
constexpr int widest_phone = 100 * prb_size;
//! How long a plain signal is taken to show where NB-IoT lies.
constexpr int64_t carrier_memory = 60 * baseband_rate;
//! Above any sighting's.
constexpr float kept_rank = 5;
//! At up to 1.5 MB each.
constexpr size_t most_spectrograms = 128;

fft_windows nominal_windows(const band& band, const input_block& block)
{
    fft_windows windows{ {}, 0 };
    for (int64_t start = block.first, index = 1; start < block.end; ++index) {
        windows.starts.push_back(start);
        start = block.first + index * band.slot_size() / symbols_per_slot;
    }
    return windows;
}

} // namespace

pipeline::pipeline(const band& layout,
                   const duty& task,
                   findings& found,
                   const std::atomic<bool>& cancel)
    : layout(layout),
      task(task),
      d_found(found),
      d_cancel(cancel),
      d_conditioner(this->layout, [this](const input_block& block) { process(block); })
{
}

void pipeline::start(int64_t time, int64_t origin)
{
    d_conditioner.flush(time);
    d_origin = origin;
    d_phase = sample(phasor(-layout.shift_hz / baseband_rate * time));
    d_prefix_sync.restart();
    d_fine_sync.restart();
}

void pipeline::take_over(pipeline& other)
{
    for (auto next = other.d_watches.begin(); next != other.d_watches.end();) {
        const auto at = next++;
        const double centre_hz = other.layout.centre_hz(at->first);
        const int lowest = std::lround((centre_hz - layout.centre_hz(0)) / spacing_hz);
        if (layout.centre_hz(lowest) == centre_hz && may_watch(lowest)) {
            at->second.filter.reset();
            d_watches.emplace(lowest, std::move(at->second));
            other.d_watches.erase(at);
        }
    }
}

bool pipeline::may_watch(int lowest) const
{
    if (layout.carrier) {
        return lowest == *layout.carrier;
    }
    const int end = lowest + prb_size;
    const bool in_guard = end <= 0 || lowest >= layout.subcarriers;
    const bool spared =
        task.spares_centre && std::abs(layout.centre_hz(lowest)) <= layout.cfo_limit_hz;
    return (in_guard || lowest % prb_size == 0) && !spared &&
           lowest >= std::max(layout.first, -guard_reach) &&
           end <= std::min(layout.end, layout.subcarriers + guard_reach);
}

void pipeline::close_all()
{
    while (!d_watches.empty()) {
        close(d_watches.begin()->first);
    }
}

void pipeline::give(std::vector<prb_signal>& signals)
{
    std::move(d_output.begin(), d_output.end(), std::back_inserter(signals));
    d_output.clear();
}

void pipeline::process(const input_block& raw)
{
    const bool only_filters = !layout.lte_prbs && !task.assumed;
    std::optional<periodogram> spectra;
    const std::optional<symbol_timing> timing =
        only_filters ? std::nullopt : d_prefix_sync.find(raw, spectra.emplace(layout, raw));
    if (const auto jumps = d_prefix_sync.take_jumps(); jumps.count && reports_lte) {
        d_found.first_jump = d_found.jumps ? d_found.first_jump : sample_at(jumps.first_time);
        d_found.jumps += jumps.count;
    }
    d_found.lte_found |= reports_lte && timing && timing->is_lte;
    const bool calibrating = timing && d_fine_sync.follow(*timing);
    if (calibrating) {
        d_fine_sync.find_whole_subcarriers(raw, *timing);
        d_iq.estimate(raw, d_fine_sync.windows(timing->probes));
    }
    const input_block block = d_iq.corrected(raw);
    if (calibrating) {
        d_fine_sync.find_advance(block, *timing);
    }
    const fft_windows windows =
        timing ? d_fine_sync.windows(timing->prefix_ends) : nominal_windows(layout, block);

    const bool cancelling = d_cancel && timing;
    std::optional<lte_grid> grid;
    std::optional<pusch::slot_map> slots;
    const int64_t now = block.time + margin_slots * wide_slot_size;
    if (layout.carrier) {
        update_watches({ { *layout.carrier, 1 } }, now);
    } else {
        grid = aligned_fft(layout, block, windows, -guard_reach, layout.subcarriers + guard_reach);
        std::vector<sighting> seen = d_occupancy(*grid, timing.has_value());
        if (cancelling && timing->is_lte) {
            look_under_phones(slots.emplace(layout, *grid, &block), seen);
        }
        if (task.kept) {
            keep_watch(seen, now);
        }
        const auto barred = [&](const sighting& each) { return !may_watch(each.lowest); };
        seen.erase(std::remove_if(seen.begin(), seen.end(), barred), seen.end());
        update_watches(std::move(seen), now);
        limit_guesses(now);
    }

    subtractions lte;
    std::vector<const pusch::subtraction*> all;
    for (auto& [lowest, own] : d_watches) {
        // A lone PRB that gave the timing may be NB-IoT itself, and off LTE's subcarriers.
        if (cancelling && !own.is_past(now) && spectra->leaks_into(lowest) &&
            (timing->is_lte || !spectra->is_loudest(lowest))) {
            if (!grid) {
                // A carrier given by its offset has LTE beside it as far as the FFT goes.
                const int beyond = layout.lte_prbs ? 0 : widest_phone;
                grid = aligned_fft(layout, block, windows, -beyond, layout.subcarriers + beyond);
            }
            if (!slots) {
                slots.emplace(layout, *grid, &block);
            }
            all.push_back(&lte.try_emplace(lowest, *slots, lowest).first->second);
            const int left = layout.carrier || !all.back()->bins.size()
                                 ? 0
                                 : slots_with_signal(*all.back(), threshold::lasting_slots);
            if (left == threshold::lasting_slots) {
                d_shown[lowest] = now;
            }
            if (left >= 2) {
                own.rank = covered_rank;
                d_kept_shows = lowest == task.kept ? now + watch_time : d_kept_shows;
                own.last_seen = own.last_signal = now;
            }
        }
    }
    if (reports_lte) {
        d_found.overlap.add(all);
    }
    if (d_found.spectrograms) {
        record(block, windows, cancelling, lte);
    }

    // LTE shows whether the radio is on tune, and a narrower filter then keeps more of it out.
    const bool on_tune =
        timing && timing->is_lte && std::abs(windows.cfo_hz) < threshold::on_tune_hz;
    const double cfo_limit_hz =
        only_filters
            ? task.leeway_hz
            : layout.max_cfo_hz.value_or(on_tune ? threshold::on_tune_hz : layout.cfo_limit_hz);
    for (auto& [lowest, own] : d_watches) {
        if (lte.count(lowest)) {
            send(lowest, cancel_lte(block, lte.at(lowest), lowest, own.end));
        } else if (!own.is_past(now)) {
            if (!own.filter || own.filter->cfo_hz != cfo_limit_hz) {
                own.filter.emplace(layout, lowest, cfo_limit_hz);
            }
            send(lowest, (*own.filter)(block, own.end));
        }
    }
}

void pipeline::look_under_phones(const pusch::slot_map& map, std::vector<sighting>& seen) const
{
    std::set<int> known;
    for (const auto& [lowest, own] : d_watches) {
        known.insert(in_band(lowest) ? lowest / prb_size : -1);
    }
    for (const sighting& each : seen) {
        known.insert(in_band(each.lowest) ? each.lowest / prb_size : -1);
    }
    for (const int prb : covered_signals(map, known)) {
        seen.push_back({ prb * prb_size, covered_rank });
    }
}

//! A PRB under phones costs the search most. So the kept one is let go while it lies under them and
//! shows nothing, if NB-IoT plainly lies in another.
void pipeline::keep_watch(std::vector<sighting>& seen, int64_t now)
{
    const int kept = *task.kept;
    const auto is_kept = [&](const sighting& each) { return each.lowest == kept; };
    if (!d_occupancy.was_used(kept / prb_size) || std::any_of(seen.begin(), seen.end(), is_kept)) {
        d_kept_shows = now + watch_time;
    }
    if (d_occupancy.saw_carrier()) {
        d_other_shows = now + carrier_memory;
    }
    if (now <= d_kept_shows || now > d_other_shows) {
        seen.push_back({ kept, kept_rank });
    } else if (d_watches.count(kept)) {
        close(kept);
    }
}

double pipeline::watch::worth(int64_t time) const
{
    return rank * (1 - double(time - last_seen) / watch_time);
}

void pipeline::update_watches(std::vector<sighting> seen, int64_t now)
{
    const auto close_if = [&](auto ended) {
        for (auto next = d_watches.begin(); next != d_watches.end();) {
            if (const auto at = next++; ended(at->first, at->second)) {
                close(at->first);
            }
        }
    };
    // Those already watched first, so that none is closed for a newcomer and opened again.
    std::stable_sort(seen.begin(), seen.end(), [&](const sighting& a, const sighting& b) {
        return std::pair(d_watches.count(a.lowest), a.rank) >
               std::pair(d_watches.count(b.lowest), b.rank);
    });
    for (const sighting& each : seen) {
        if (each.sure) {
            d_shown[each.lowest] = now;
        }
        const int64_t signal = each.rank >= covered_rank ? now : now - watch_time;
        if (const auto known = d_watches.find(each.lowest); known != d_watches.end()) {
            known->second.rank = std::max<float>(known->second.worth(now), each.rank);
            known->second.last_seen = now;
            known->second.last_signal = std::max(known->second.last_signal, signal);
            continue;
        }
        // A guard-band carrier has moved.
        close_if(
            [&](int lowest, const watch&) { return std::abs(lowest - each.lowest) < prb_size; });
        if (d_watches.size() == most_watches) {
            const auto least =
                std::min_element(d_watches.begin(), d_watches.end(), [&](auto& a, auto& b) {
                    return a.second.worth(now) < b.second.worth(now);
                });
            if (least->second.worth(now) >= each.rank) {
                continue;
            }
            close(least->first);
        }
        const Eigen::MatrixXcf unknown = Eigen::MatrixXcf::Zero(layout.antennas, layout.antennas);
        d_watches.emplace(each.lowest, watch{ now, now, signal, each.rank, unknown, {} });
    }
    close_if([&](int, const watch& own) { return own.worth(now) < 0; });
}

void pipeline::limit_guesses(int64_t now)
{
    for (auto at = d_shown.begin(); at != d_shown.end();) {
        at = now - at->second > carrier_memory ? d_shown.erase(at) : std::next(at);
    }
    std::vector<std::pair<double, int>> guesses;
    for (const auto& [lowest, own] : d_watches) {
        if (in_band(lowest) && d_occupancy.is_visited(lowest / prb_size) && lowest != task.kept &&
            !d_shown.count(lowest)) {
            const bool stale = !d_shown.empty() && now - own.last_signal >= guess_time;
            guesses.emplace_back(stale ? -1 : own.worth(now), lowest);
        }
    }
    std::sort(guesses.rbegin(), guesses.rend());
    for (size_t index = 0; index < guesses.size(); ++index) {
        if (index >= most_guesses || guesses[index].first < 0) {
            close(guesses[index].second);
        }
    }
}

void pipeline::send(int lowest, prb_signal signal)
{
    watch& own = d_watches.at(lowest);
    if (signal.samples.rows()) {
        own.begun = true;
        if ((signal.prb = prb_of(lowest))) {
            d_found.watched_prbs.insert(*signal.prb);
        }
        signal.centre_hz = layout.centre_hz(lowest);
        signal.place = { in_band(lowest) ? 0 : task.leeway_hz, task.assumed, {}, {} };
        if (layout.knows_centre) {
            signal.place.lte_prbs = layout.lte_prbs;
            signal.place.lte_centre_hz = layout.offset_hz + layout.expected_cfo_hz;
        }
        if (d_phase != sample(1)) {
            signal.samples *= d_phase;
        }
        signal.origin = d_origin;
        signal.start = own.end;
        own.end += signal.samples.rows();
        own.noise = signal.noise;
        d_output.push_back(std::move(signal));
    }
}

void pipeline::close(int lowest)
{
    if (const watch& own = d_watches.at(lowest); own.begun) {
        prb_signal last{};
        last.samples.setZero(1, layout.antennas);
        last.noise = own.noise;
        last.last = true;
        send(lowest, std::move(last));
    }
    d_watches.erase(lowest);
}

void pipeline::record(const input_block& block,
                      const fft_windows& windows,
                      bool cancelling,
                      const subtractions& lte)
{
    constexpr int columns = spectrogram::columns, beside = (columns - prb_size) / 2;
    const int size = layout.fft_size;
    const double frequency =
        (layout.frequency_hz(0) + windows.cfo_hz - layout.shift_hz) / layout.rate();
    // The ordinary spectrum's tapered window is two symbols long, so it spans their edges.
    window_dft ordinary(2 * size, frequency, true), aligned(size, frequency);
    const float scale = 1 / block.gain;
    for (size_t symbol = 0; symbol < windows.starts.size(); ++symbol) {
        const int start = windows.starts[symbol];
        const sample* before = ordinary(block.antennas[0], start - size / 2);
        const sample* after = cancelling ? aligned(block.antennas[0], start) : nullptr;
        const double time = block.time + double(start) * wide_fft_size / size;
        for (const auto& [lowest, own] : d_watches) {
            const auto phones = lte.find(lowest);
            const bool covered = phones != lte.end() && phones->second.bins.size();
            float powers[2][columns];
            for (int column = 0; column < columns; ++column) {
                const int bin = ((lowest - beside + column) % size + size) % size;
                powers[0][column] = 2 * power(before[2 * bin] * scale);
                const bool inside = covered && column >= beside && column < beside + prb_size;
                const sample phone = inside ? phones->second.bins(column - beside, symbol) : 0;
                powers[1][column] = after ? power((after[bin] - phone) * scale) : powers[0][column];
            }
            auto& pictures = *d_found.spectrograms;
            const double centre_hz = layout.centre_hz(lowest);
            if (time > own.end - 1 &&
                (pictures.size() < most_spectrograms || pictures.count(centre_hz))) {
                pictures[centre_hz].prb = prb_of(lowest);
                pictures[centre_hz].rows.add(sample_at(time), &powers[0][0]);
            }
        }
    }
}

bool pipeline::in_band(int lowest) const
{
    return layout.lte_prbs && lowest >= 0 && lowest < layout.subcarriers;
}

std::optional<int> pipeline::prb_of(int lowest) const
{
    return layout.knows_centre && in_band(lowest) ? std::optional(lowest / prb_size) : std::nullopt;
}

int64_t pipeline::sample_at(double time) const
{
    return d_origin + std::llround(time * layout.sample_rate / baseband_rate);
}

} // namespace gr::nbiot::lte::frontend
