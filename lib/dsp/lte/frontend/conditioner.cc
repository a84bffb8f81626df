// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/conditioner.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::nbiot::lte::frontend {
namespace {

//! A block waits for 8 slots of the next, so that the last one is never too short to lock on.
constexpr int awaited_slots = 8;
//! Fourth powers of samples whose peak lies between these fit a float.
constexpr float lowest_peak = 1e-5f, highest_peak = 1e5f;
//! A sample so far above the median is damage.
constexpr float absurd = 1e12f;

bool is_finite(std::complex<double> value) { return std::isfinite(std::abs(value)); }

float magnitude(sample value) { return std::abs(value.real()) + std::abs(value.imag()); }

void zero_from(float limit, std::vector<sample>& samples)
{
    for (sample& value : samples) {
        value = magnitude(value) < limit ? value : 0;
    }
}

//! Zeros in place of NaN, infinity, and values that dwarf the rest.
void sanitise(std::vector<sample>& samples)
{
    std::vector<float> usual;
    for (size_t index = 0; index < samples.size(); index += 101) {
        if (const float size = magnitude(samples[index]); size > 0 && std::isfinite(size)) {
            usual.push_back(size);
        }
    }
    std::nth_element(usual.begin(), usual.begin() + usual.size() / 2, usual.end());
    zero_from(usual.empty() ? INFINITY : absurd * usual[usual.size() / 2], samples);
}

std::vector<sample_sums> sums_of(const std::vector<sample>& samples, int slot)
{
    std::vector<sample_sums> sums;
    for (size_t first = 0; first < samples.size(); first += slot) {
        sums.push_back(sum_up({ &samples[first], slot }));
    }
    return sums;
}

sample_sums total(const sample_sums* first, int count)
{
    return std::accumulate(first, first + count, sample_sums{}, [](auto sum, const auto& part) {
        return sample_sums{ sum.sum + part.sum,
                            std::max(sum.peak, part.peak),
                            sum.nonzero + part.nonzero };
    });
}

//! 0 unless the eighths of the block agree on it: a loud signal's own mean is not quite zero.
sample dc_of(const std::vector<sample_sums>& sums, int slots)
{
    const sample_sums all = total(sums.data(), slots);
    const std::complex<double> dc = all.sum / std::max<double>(all.nonzero, 1);
    double scatter = 0, steady = 0;
    for (int first = 0, step = (slots + 7) / 8; first < slots; first += step) {
        const sample_sums part = total(&sums[first], std::min(step, slots - first));
        scatter += std::norm(part.sum - dc * double(part.nonzero));
        steady += std::norm(dc * double(part.nonzero));
    }
    // The cancellers remove a slight DC more cheaply.
    return steady < scatter || std::abs(dc) < 0.004 * all.peak ? 0 : sample(dc);
}

} // namespace

samples::resampler
make_resampler(double rate, double output_rate, double passband, double stopband, double shift)
{
    // Exact for rates in whole hertz, and within 1e-9 of the higher one for any other.
    const double scale = std::floor(2e9 / std::max(rate, output_rate));
    const int64_t up = std::llround(output_rate * scale), down = std::llround(rate * scale);
    const int64_t common = std::gcd(up, down);
    return samples::resampler(
        { up / common, down / common, passband / rate, stopband / rate, shift / rate });
}

conditioner::conditioner(const band& band, sink take)
    : d_antennas(band.antennas),
      d_slot(band.slot_size()),
      d_block_slots(band.slots_a_block),
      d_held_slots(margin_slots + d_block_slots + awaited_slots),
      d_take(std::move(take)),
      d_lanes(band.shift_hz ? 2 * d_antennas : d_antennas),
      d_filled(margin_slots * d_slot)
{
    const double edge_hz =
        std::abs(band.offset_hz - band.shift_hz) + band.subcarriers * spacing_hz / 2 + 70e3;
    const double lower_rate = std::min(band.sample_rate, band.rate());
    const double passband_hz = std::min(edge_hz, 0.48 * lower_rate);
    // LTE's aliases at the working rate fall on its subcarriers, but those at the input's do not.
    const double stopband_hz =
        std::min(lower_rate - passband_hz, std::max(0.55 * band.sample_rate, 1.2 * passband_hz));
    for (int index = 0; index < int(d_lanes.size()); ++index) {
        lane& own = d_lanes[index];
        own.held.resize((d_held_slots + margin_slots) * d_slot);
        own.sums.resize(d_held_slots + margin_slots);
        if (band.rate() != band.sample_rate) {
            const double shift_hz = index < d_antennas ? -band.shift_hz : band.shift_hz;
            own.resampler.emplace(
                make_resampler(band.sample_rate, band.rate(), passband_hz, stopband_hz, shift_hz));
        }
    }
}

void conditioner::feed(const sample* samples, std::ptrdiff_t count, std::ptrdiff_t stride)
{
    constexpr std::ptrdiff_t most = 1 << 16;
    for (std::ptrdiff_t first = 0; first < count; first += most) {
        std::vector<signal> added;
        for (lane& own : d_lanes) {
            const int antenna = added.size() % d_antennas;
            signal part{ samples + antenna * stride + first, std::min(most, count - first) };
            if (own.resampler) {
                if (!is_finite(sum_up(part).sum)) {
                    own.cleaned.assign(part.data, part.data + part.size);
                    zero_from(INFINITY, own.cleaned);
                    part.data = own.cleaned.data();
                }
                own.resampled.resize(own.resampler->outputs_for(part.size));
                part.size = own.resampler->process(part.data, part.size, own.resampled.data());
                part.data = own.resampled.data();
            }
            added.push_back(part);
        }
        append(added);
    }
}

void conditioner::flush(int64_t next_time)
{
    std::vector<signal> added;
    for (lane& own : d_lanes) {
        own.resampled.resize(own.resampler ? own.resampler->outputs_left() : 0);
        const size_t count = own.resampler ? own.resampler->flush(own.resampled.data()) : 0;
        added.push_back({ own.resampled.data(), std::ptrdiff_t(count) });
    }
    append(added);
    const int margin = margin_slots * d_slot, count = d_filled - margin;
    const int slots = 2 * ((count + 2 * d_slot - 1) / (2 * d_slot) + margin_slots);
    for (lane& own : d_lanes) {
        std::fill(own.held.begin() + d_filled, own.held.begin() + slots * d_slot, 0);
        for (int slot = d_filled / d_slot; slot < slots; ++slot) {
            own.sums[slot] = sum_up({ &own.held[slot * d_slot], d_slot });
        }
    }
    if (count) {
        emit(slots, count);
    }
    for (lane& own : d_lanes) {
        std::fill_n(own.held.begin(), margin, 0);
        std::fill_n(own.sums.begin(), margin_slots, sample_sums{});
    }
    d_filled = margin;
    d_time = next_time;
}

void conditioner::append(std::vector<signal> added)
{
    for (std::ptrdiff_t done = 0; done < added[0].size;) {
        const int count = std::min<int64_t>(added[0].size - done, d_slot - d_filled % d_slot);
        const int slot = d_filled / d_slot;
        for (size_t index = 0; index < d_lanes.size(); ++index) {
            lane& own = d_lanes[index];
            std::copy_n(added[index].data + done, count, &own.held[d_filled]);
            // Each slot is summed as soon as it is full, while it is still in the cache.
            if ((d_filled + count) % d_slot == 0) {
                own.sums[slot] = sum_up({ &own.held[slot * d_slot], d_slot });
            }
        }
        done += count;
        if ((d_filled += count) == d_held_slots * d_slot) {
            emit(d_block_slots + 2 * margin_slots, d_block_slots * d_slot);
            d_filled -= d_block_slots * d_slot;
            d_time += d_block_slots * wide_slot_size;
            for (lane& own : d_lanes) {
                std::copy_n(&own.held[d_block_slots * d_slot], d_filled, own.held.begin());
                std::copy(own.sums.begin() + d_block_slots, own.sums.end(), own.sums.begin());
            }
        }
    }
}

void conditioner::emit(int slots, int count)
{
    const int size = slots * d_slot, margin = margin_slots * d_slot;
    std::vector<signal> lanes;
    std::vector<std::vector<sample_sums>> sums;
    const auto edit = [&](size_t index, auto change) {
        std::vector<sample>& copy = d_lanes[index].cleaned;
        if (lanes[index].data != copy.data()) {
            copy.assign(lanes[index].data, lanes[index].data + size);
        }
        change(copy);
        lanes[index].data = copy.data();
        sums[index] = sums_of(copy, d_slot);
    };
    float peak = 0;
    for (const lane& own : d_lanes) {
        lanes.push_back({ own.held.data(), size });
        sums.push_back(own.sums);
        const sample_sums all = total(own.sums.data(), slots);
        if (!is_finite(all.sum) || all.peak * d_gain > absurd) {
            edit(lanes.size() - 1, sanitise);
        }
        peak = std::max(peak, total(sums.back().data(), slots).peak);
    }
    if (peak && !(lowest_peak < peak * d_gain && peak * d_gain < highest_peak)) {
        d_gain = 1 / std::max(peak, 1e-37f);
    }
    for (size_t index = 0; index < lanes.size(); ++index) {
        if (d_gain != 1) {
            edit(index, [&](std::vector<sample>& samples) {
                std::for_each(samples.begin(), samples.end(), [&](sample& x) { x *= d_gain; });
            });
        }
        if (const sample dc = dc_of(sums[index], slots); dc != sample()) {
            d_lanes[index].centred.resize(size);
            remove_dc(lanes[index], dc, d_lanes[index].centred.data());
            lanes[index].data = d_lanes[index].centred.data();
        }
    }
    d_take({ { lanes.begin(), lanes.begin() + d_antennas },
             { lanes.end() - d_antennas, lanes.end() },
             d_time - margin_slots * wide_slot_size,
             margin,
             margin + count,
             d_gain });
}

} // namespace gr::nbiot::lte::frontend
