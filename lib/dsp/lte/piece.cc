// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/piece.h"

#include "dsp/lte/empty_bins.h"
#include "dsp/lte/log_cosh.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

namespace gr::nbiot::lte {
namespace {

//! The share of the time that LTE's windows cover.
constexpr float window_share = 14.0f / 15;

template <int Tones, int Sign>
void dft(sample* values)
{
    static const auto matrix = [] {
        std::array<std::array<float, Tones * Tones>, 2> parts;
        for (int index = 0; index < Tones * Tones; ++index) {
            const auto value = phasor(Sign * double(index / Tones * (index % Tones)) / Tones);
            parts[0][index] = float(value.real() / std::sqrt(Tones));
            parts[1][index] = float(value.imag() / std::sqrt(Tones));
        }
        return parts;
    }();
    float re[Tones] = {}, im[Tones] = {};
    for (int in = 0; in < Tones; ++in) {
        const float *cos = &matrix[0][in * Tones], *sin = &matrix[1][in * Tones];
#pragma GCC unroll 3
        for (int out = 0; out < Tones; ++out) {
            re[out] += values[in].real() * cos[out] - values[in].imag() * sin[out];
            im[out] += values[in].real() * sin[out] + values[in].imag() * cos[out];
        }
    }
    for (int out = 0; out < Tones; ++out) {
        values[out] = { re[out], im[out] };
    }
}

template <int Sign>
void dft(sample* values, int tones)
{
    if (tones > 1) {
        (tones == 3 ? dft<3, Sign> : tones == 6 ? dft<6, Sign> : dft<12, Sign>)(values);
    }
}

span range_around(const sync& from, int slots)
{
    const int64_t start = int64_t(std::floor(from.start)), margin = 2 * from.shape.fft_size();
    return { start - margin, start + int64_t{ slots } * from.shape.slot_size() + margin };
}

//! The least-squares gain of each slot and tone.
gains gains_of(const grid& seen, const grid& sent, int slots, int tones)
{
    gains measured(slots, tones);
    for (int slot = 0; slot < slots; ++slot) {
        for (int tone = 0; tone < tones; ++tone) {
            float weight = 0;
            for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
                const int index = (slot * symbols_per_slot + symbol) * tones + tone;
                measured[slot][tone] += seen[index] * std::conj(sent[index]);
                weight += power(sent[index]);
            }
            measured[slot][tone] /= weight;
        }
    }
    return measured;
}

} // namespace

void spread(sample* values, int tones) { dft<-1>(values, tones); }
void despread(sample* values, int tones) { dft<1>(values, tones); }

piece::piece(const baseband& carrier, const sync& from, int first_slot, int slots)
    : estimate(from),
      d_first_slot(first_slot),
      d_slots(slots),
      d_range(range_around(from, slots)),
      d_samples(carrier.read(d_range)),
      d_windows(carrier.windows(d_range)),
      d_filtered(carrier.filtered(d_range))
{
}

const sample* piece::pilots(int slot) const
{
    return estimate.shape.pilots->at(estimate.frame_slot, d_first_slot + slot);
}

symbol_layout piece::layout() const
{
    return estimate.shape.layout(estimate.start - d_range.first, d_slots, estimate.cfo);
}

//! A single tone turns every other symbol by π/2 or π/4.
void piece::rotate(grid& values, double sign) const
{
    if (estimate.shape.tones() == 1) {
        const auto turn = sample(phasor(sign / (4 * estimate.bits_per_symbol)));
        for (std::size_t symbol = 1 - d_first_slot % 2; symbol < values.size(); symbol += 2) {
            values[symbol] *= turn;
        }
    }
}

grid piece::tones_of(const signal& samples) const
{
    grid values(d_slots * symbols_per_slot * estimate.shape.tones());
    demodulate(samples, layout(), 0, symbols_per_slot, values.data());
    rotate(values, -1);
    return values;
}

grid piece::tones() const { return tones_of(held()); }

gains piece::pilot_gains() const
{
    const int tones = estimate.shape.tones(), own = estimate.shape.pilot_symbol();
    gains measured(d_slots, tones);
    demodulate(held(), layout(), own, 1, measured.values.data());
    const auto unturn = sample(phasor(tones == 1 ? -0.25 / estimate.bits_per_symbol : 0));
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample* sent = pilots(slot);
        const sample turn = (d_first_slot + slot + own) % 2 ? unturn : 1;
        for (int tone = 0; tone < tones; ++tone) {
            measured[slot][tone] *= std::conj(sent[tone]) * turn;
        }
    }
    return measured;
}

gains piece::pilot_gains(const grid& seen) const
{
    const int tones = estimate.shape.tones(), own = estimate.shape.pilot_symbol();
    gains measured(d_slots, tones);
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample *sent = pilots(slot), *row = &seen[(slot * symbols_per_slot + own) * tones];
        for (int tone = 0; tone < tones; ++tone) {
            measured[slot][tone] = row[tone] * std::conj(sent[tone]);
        }
    }
    return measured;
}

void piece::retune(const gains& measured, double turns, double chips)
{
    const double turn = turn_a_slot(measured, turns);
    estimate.cfo += turn / estimate.shape.slot_size();
    if (measured.tones > 1) {
        estimate.start += delay(measured, turn, chips * wide_fft_size / measured.tones);
    }
}

void piece::retime(int steps)
{
    const double centre = estimate.start, step = estimate.shape.fft_size() / 16.0;
    std::vector<float> fits;
    for (int nudge = -steps; nudge <= steps; ++nudge) {
        estimate.start = centre + nudge * step;
        fits.push_back(likelihood(estimate.noise));
    }
    estimate.start = centre + (peak(fits) - steps) * step;
}

float piece::likelihood(float noise) const
{
    const int count = estimate.shape.tones(), own = estimate.shape.pilot_symbol();
    grid seen = tones();
    const gains measured = pilot_gains(seen).flat();
    const channel flat(measured);
    // The channel is known only roughly, so no symbol is trusted too far. The amplitude is the same
    // for every hypothesis, since the pilots' own is too noisy to weigh the data by.
    const float doubt = std::max(noise, estimate.signal / 8);
    const float scale = std::sqrt(estimate.signal / (energy(flat.value.values) / d_slots + tiny));
    // More power than expected is a neighbour's, and must not pass for a better fit.
    const float expected = (1.4f * estimate.signal + 1.6f * noise) * seen.size();
    float total = -2 * std::max(energy(seen) - expected, 0.0f) / doubt;
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample weight = std::conj(flat.value[slot][0]) * (scale / doubt);
        total += 2 * count * (measured[slot][0] * weight).real();
        for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
            if (symbol == own) {
                continue;
            }
            sample* chips = &seen[(slot * symbols_per_slot + symbol) * count];
            despread(chips, count);
            for (int chip = 0; chip < count; ++chip) {
                const sample x = chips[chip] * weight * std::sqrt(2.0f);
                total += estimate.bits_per_symbol == 1 ? log_cosh(x.real() + x.imag())
                                                       : log_cosh(x.real()) + log_cosh(x.imag());
            }
        }
    }
    return total;
}

std::vector<float> piece::presence() const
{
    const int count = estimate.shape.tones(), per_slot = count * symbols_per_slot;
    const grid seen = tones();
    const gains means = pilot_gains(seen).flat();
    // A strong burst is taken to be there until it has faded far.
    const float signal = std::min(estimate.signal, std::max(estimate.signal / 8, estimate.noise));
    const float noise = std::max(estimate.noise, signal / 6), snr = signal / noise;
    const float energy_cost = per_slot * std::log1p(snr);

    // The phase comes from the slots around.
    const int half = int(std::clamp(6 / (count * snr), 2.0f, 64.0f));
    std::vector<sample> running(d_slots + 1);
    for (int slot = 0; slot < d_slots; ++slot) {
        running[slot + 1] = running[slot] + means[slot][0];
    }
    std::vector<float> there(d_slots), loud(d_slots);
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample others = running[std::min(slot + half + 1, d_slots)] -
                              running[std::max(slot - half, 0)] - means[slot][0];
        const float in_phase =
            (means[slot][0] * std::conj(others)).real() / std::sqrt(power(others) + tiny);
        const float by_pilots = count * (2 * std::sqrt(signal) * in_phase / noise - snr);
        float sum = 0;
        for (int index = 0; index < per_slot; ++index) {
            sum += power(seen[slot * per_slot + index]);
        }
        const float by_energy = sum / noise * snr / (1 + snr) - energy_cost;
        // Other signals have energy too, so it counts more against than for.
        there[slot] = std::clamp(by_pilots, -6.0f, 3.0f);
        loud[slot] = std::clamp(by_energy, -6.0f, count == 1 ? 1.5f : 3.0f);
    }
    // Nor does it count where the pilots are missing throughout.
    const float loudness = std::accumulate(loud.begin(), loud.end(), 0.0f) / d_slots;
    const bool foreign = loudness > 0 && std::accumulate(there.begin(), there.end(), 0.0f) < 0;
    for (int slot = 0; slot < d_slots; ++slot) {
        there[slot] += loud[slot] - (foreign ? loudness : 0);
    }
    return there;
}

void piece::chips_from_empty_bins(const grid& mean,
                                  const std::vector<float>& doubt,
                                  float signal,
                                  float noise,
                                  grid& chips,
                                  std::vector<float>& variance) const
{
    const int count = estimate.shape.tones();
    const symbol_layout where = layout();
    grid turned = mean;
    rotate(turned, 1);
    const beliefs prior{ turned.data(), doubt.data() };
    const float bin_noise = noise * estimate.shape.fft_size() / wide_fft_size;
    equalise(held(), d_windows, where, prior, signal, bin_noise, chips.data(), variance.data());
    rotate(chips, -1);

    // LTE may come and go within the piece.
    const grid plain = d_filtered.empty() ? grid() : tones();
    for (const span& each : d_filtered) {
        for (int symbol = 0; symbol < where.symbols(); ++symbol) {
            const double middle = (where.begin(symbol) + where.end(symbol)) / 2;
            if (middle >= each.first && middle < each.end) {
                std::copy_n(&plain[symbol * count], count, &chips[symbol * count]);
                despread(&chips[symbol * count], count);
                std::fill_n(&variance[symbol * count], count, noise);
            }
        }
    }
}

std::vector<sample> piece::replica(const grid& sent, const channel& through) const
{
    const int count = estimate.shape.tones();
    grid values(sent.size());
    for (int symbol = 0; symbol < d_slots * symbols_per_slot; ++symbol) {
        const float offset = (symbol % symbols_per_slot - 3) / float(symbols_per_slot);
        for (int tone = 0; tone < count; ++tone) {
            const int index = symbol * count + tone;
            values[index] = sent[index] * through.at(symbol / symbols_per_slot, tone, offset);
        }
    }
    rotate(values, 1);
    std::vector<sample> plain(d_samples.size());
    if (!d_filtered.empty()) {
        modulate(layout(), values.data(), plain.data(), plain.size());
    }
    if (!cancelled()) {
        return plain;
    }
    std::vector<sample> samples(d_samples.size());
    modulate_through(d_windows, layout(), values.data(), samples.data(), samples.size());
    for (const span& each : d_filtered) {
        std::copy(plain.data() + each.first, plain.data() + each.end, samples.data() + each.first);
    }
    return samples;
}

//! How late a single tone is, in samples: each value then holds some of the one before.
double piece::lateness(const grid& seen, const grid& sent, const channel& through) const
{
    grid expected(sent.size()), error(sent.size());
    for (std::size_t symbol = 0; symbol < sent.size(); ++symbol) {
        expected[symbol] = sent[symbol] * through.value[symbol / symbols_per_slot][0];
        error[symbol] = seen[symbol] - expected[symbol];
    }
    rotate(expected, 1);
    rotate(error, 1);
    // The last term keeps a weak burst's noise from moving the timing.
    float along = 0, weight = 2000 * energy(error) / error.size() + tiny;
    for (std::size_t symbol = 1; symbol + 1 < sent.size(); ++symbol) {
        const sample slope = expected[symbol - 1] - expected[symbol + 1];
        along += (std::conj(slope) * error[symbol]).real();
        weight += power(slope);
    }
    const float symbols = 2 * along / weight;
    return std::abs(symbols) < 0.3f ? estimate.shape.fft_size() * symbols : 0;
}

void piece::subtract(const grid& sent, baseband& carrier)
{
    const int count = estimate.shape.tones();
    grid seen = tones();
    gains measured = gains_of(seen, sent, d_slots, count);
    if (count == 1) {
        estimate.start += lateness(seen, sent, channel(measured));
    }
    retune(measured, 0.5 / d_slots, 0.4);
    seen = tones();
    measured = gains_of(seen, sent, d_slots, count);
    channel through(measured);
    std::vector<sample> samples = replica(sent, through);
    if (cancelled()) {
        // An ordinary FFT reads the canceller's output low and distorted. So it does the replica.
        const grid read = tones_of({ samples.data(), std::ptrdiff_t(samples.size()) });
        const gains expected = gains_of(read, sent, d_slots, count);
        for (int index = 0; index < d_slots * count; ++index) {
            const sample missing = measured.values[index] - expected.values[index];
            measured.values[index] = through.value.values[index] + missing / 0.9f;
        }
        through = channel(measured);
        samples = replica(sent, through);
    }
    carrier.subtract(d_range.first, samples);
    std::transform(
        d_samples.begin(), d_samples.end(), samples.begin(), d_samples.begin(), std::minus<>());

    // A single tone is read over its prefix too, which lets in less noise.
    const float share =
        (cancelled() ? window_share * window_share : 1) * (count > 1               ? 1
                                                           : estimate.shape.narrow ? 128 / 132.0f
                                                                                   : window_share);
    estimate.signal = energy(through.value.values) / (d_slots * count) + tiny;
    estimate.noise = energy(tones()) / sent.size() / share + tiny;
}

} // namespace gr::nbiot::lte
