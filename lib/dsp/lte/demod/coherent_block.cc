// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/demod/coherent_block.h"

#include "dsp/lte/demod/empty_bins.h"
#include "dsp/lte/demod/srs_symbols.h"
#include "dsp/lte/log_cosh.h"

#include <Eigen/Cholesky>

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
ls_estimates least_squares(const grid& seen, const grid& sent, int slots, int tones)
{
    ls_estimates measured(slots, tones);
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

void transform_precode(sample* values, int tones) { dft<-1>(values, tones); }
void transform_deprecode(sample* values, int tones) { dft<1>(values, tones); }

coherent_block::coherent_block(const residual& carrier, const sync& from, int first_slot, int slots)
    : estimate(from),
      d_first_slot(first_slot),
      d_slots(slots),
      d_range(range_around(from, slots)),
      d_samples(d_range.end - d_range.first),
      d_noise_unit(carrier.noise_unit()),
      d_windows(carrier.windows(d_range)),
      d_filtered(carrier.filtered(d_range))
{
    if (carrier.antennas() == 1) {
        estimate.signature = antenna_vector::Ones(1);
    }
    estimate.signature.size() ? combine(carrier) : steer(carrier);
}

void coherent_block::combine(const residual& carrier)
{
    carrier.read_combined(d_range, estimate.signature, d_samples.data());
    const auto pieces = carrier.noise_spans(d_range);
    if (pieces.empty()) {
        return;
    }
    d_precisions.setOnes(d_samples.size());
    d_visibility.setOnes(d_samples.size());
    for (const auto& [range, inverse, gain] : pieces) {
        const float own =
            estimate.signature.dot(inverse.lazyProduct(estimate.signature)).real() + tiny;
        d_precisions.segment(range.first, range.end - range.first) = own;
        d_visibility.segment(range.first, range.end - range.first) = own * gain * gain;
        Eigen::ArrayXf::Map(reinterpret_cast<float*>(d_samples.data() + range.first),
                            2 * (range.end - range.first)) *= gain / std::sqrt(own);
    }
}

std::vector<float> coherent_block::by_slot(const Eigen::ArrayXf& values, int trim) const
{
    const int size = estimate.shape.slot_size();
    std::vector<float> means(d_slots, 1);
    for (int slot = 0; slot < d_slots && values.size(); ++slot) {
        const int first =
            std::clamp<int>(estimate.start - d_range.first + slot * size, 0, values.size() - size);
        means[slot] = values.segment(first + trim, size - 2 * trim).mean();
    }
    return means;
}

std::vector<float> coherent_block::at_pilots(const Eigen::ArrayXf& values) const
{
    const symbol_layout where = layout();
    const int size = where.fft_size();
    std::vector<float> means(d_slots, 1);
    for (int slot = 0; slot < d_slots && values.size(); ++slot) {
        const double first = where.useful(slot * symbols_per_slot + estimate.shape.pilot_symbol());
        means[slot] = values.segment(std::clamp<int>(first, 0, values.size() - size), size).mean();
    }
    return means;
}

ls_estimates coherent_block::unscaled_estimates() const
{
    ls_estimates measured = pilot_estimates();
    const std::vector<float> visible = at_pilots(d_visibility);
    for (int slot = 0; slot < d_slots; ++slot) {
        Eigen::ArrayXcf::Map(measured[slot], measured.tones) /= std::sqrt(visible[slot] + tiny);
    }
    return measured;
}

float coherent_block::visibility() const
{
    const std::vector<float> slots = by_slot(d_visibility);
    return std::accumulate(slots.begin(), slots.end(), 0.0f) / d_slots;
}

bool coherent_block::weigh()
{
    d_gain = std::sqrt(visibility());
    if (!d_precisions.size() || d_precisions.maxCoeff() < 2 * d_visibility.minCoeff()) {
        return false;
    }
    const float noise = d_noise_unit * wide_fft_size / estimate.shape.fft_size();
    const ls_estimates pilots = pilot_estimates();
    const std::vector<float> slots = by_slot(d_visibility), precisions = by_slot(d_precisions);
    float seen = 0, total = tiny;
    for (int slot = 0; slot < d_slots; ++slot) {
        const float own = Eigen::ArrayXcf::Map(pilots[slot], pilots.tones).abs2().mean();
        seen += slots[slot] * (own - noise * slots[slot] / precisions[slot]),
            total += slots[slot] * slots[slot];
    }
    // However quiet a window is, the burst's own distortion lies 20 dB below it.
    const float signal = std::max(seen / total, noise / (20 * d_gain * d_gain));
    d_weights = (d_precisions.inverse() + signal / (100 * noise)).inverse();
    const std::vector<float> means = by_slot(d_weights, 0);
    const float mean = std::accumulate(means.begin(), means.end(), 0.0f) / d_slots;
    d_weights /= mean;
    d_gain = std::sqrt(mean);
    d_samples *= d_gain * d_weights * d_visibility.rsqrt();
    estimate.signal = signal * mean;
    estimate.noise = noise;
    return true;
}

void coherent_block::steer(const residual& carrier)
{
    const int antennas = carrier.antennas();
    if (antennas == 1) {
        return;
    }
    // Generalised least squares over the pilots z: a = (ΣR⁻¹)⁻¹·ΣR⁻¹z.
    antenna_vector sums(antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        carrier.read_combined(d_range, antenna_vector::Unit(antennas, antenna), d_samples.data());
        const std::vector<sample> measured = pilot_estimates().values;
        sums[antenna] = std::accumulate(measured.begin(), measured.end(), sample());
    }
    antenna_matrix total = antenna_matrix::Identity(antennas, antennas) * 1e-6f;
    const symbol_layout where = layout();
    const auto pieces = carrier.noise_spans(d_range);
    auto at = pieces.begin();
    for (int slot = 0; slot < d_slots && !pieces.empty(); ++slot) {
        const double middle =
            where.useful(slot * symbols_per_slot + estimate.shape.pilot_symbol()) +
            where.fft_size() / 2;
        at =
            std::find_if(at, pieces.end() - 1, [&](auto& each) { return each.range.end > middle; });
        total += at->precision;
    }
    estimate.signature = total.llt().solve(sums).stableNormalized();
    combine(carrier);
}

const sample* coherent_block::pilots(int slot) const
{
    return estimate.shape.pilots->at(estimate.frame_slot, d_first_slot + slot);
}

std::vector<int> coherent_block::srs_places() const
{
    return lte::srs_places(estimate.shape.narrow, d_first_slot, d_slots);
}

symbol_layout coherent_block::layout() const
{
    return estimate.shape.layout(estimate.start - d_range.first, d_slots, estimate.cfo);
}

//! A single tone turns every other symbol by π/2 or π/4.
void coherent_block::rotate(grid& values, double sign) const
{
    if (estimate.shape.tones() == 1) {
        const auto turn = sample(phasor(sign / (4 * estimate.bits_per_symbol)));
        for (std::size_t symbol = 1 - d_first_slot % 2; symbol < values.size(); symbol += 2) {
            values[symbol] *= turn;
        }
    }
}

grid coherent_block::tones_of(const signal& samples) const
{
    grid values(d_slots * symbols_per_slot * estimate.shape.tones());
    demodulate(samples, layout(), 0, symbols_per_slot, values.data());
    rotate(values, -1);
    return values;
}

grid coherent_block::tones() const { return tones_of(held()); }

ls_estimates coherent_block::pilot_estimates() const
{
    const int tones = estimate.shape.tones(), own = estimate.shape.pilot_symbol();
    ls_estimates measured(d_slots, tones);
    demodulate(held(), layout(), own, 1, measured.values.data());
    const auto derotation = sample(phasor(tones == 1 ? -0.25 / estimate.bits_per_symbol : 0));
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample* sent = pilots(slot);
        const sample turn = (d_first_slot + slot + own) % 2 ? derotation : 1;
        for (int tone = 0; tone < tones; ++tone) {
            measured[slot][tone] *= std::conj(sent[tone]) * turn;
        }
    }
    return measured;
}

ls_estimates coherent_block::pilot_estimates(const grid& seen) const
{
    const int tones = estimate.shape.tones(), own = estimate.shape.pilot_symbol();
    ls_estimates measured(d_slots, tones);
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample *sent = pilots(slot), *row = &seen[(slot * symbols_per_slot + own) * tones];
        for (int tone = 0; tone < tones; ++tone) {
            measured[slot][tone] = row[tone] * std::conj(sent[tone]);
        }
    }
    return measured;
}

void coherent_block::refine_sync(const ls_estimates& measured, double cycles, double symbols)
{
    const double error = cfo_cycles_per_slot(measured, cycles);
    estimate.cfo += error / estimate.shape.slot_size();
    if (measured.tones > 1) {
        estimate.start += delay(measured, error, symbols * wide_fft_size / measured.tones);
    }
}

void coherent_block::refine_timing(int steps)
{
    const double centre = estimate.start, step = estimate.shape.fft_size() / 16.0;
    std::vector<float> fits;
    for (int offset = -steps; offset <= steps; ++offset) {
        estimate.start = centre + offset * step;
        fits.push_back(likelihood(estimate.noise));
    }
    estimate.start = centre + (peak(fits) - steps) * step;
}

float coherent_block::likelihood(float noise) const
{
    const int count = estimate.shape.tones(), own = estimate.shape.pilot_symbol();
    grid seen = tones();
    if (count > 1) {
        // Several tones hold as much at any alias, so a difference is interference at their edge.
        const float held = energy(seen) / seen.size() + tiny;
        Eigen::ArrayXcf::Map(seen.data(), seen.size()) *=
            std::sqrt((estimate.signal + noise) / held);
    }
    const ls_estimates measured = pilot_estimates(seen).flat();
    const channel_estimate flat(measured);
    // The channel is known only roughly, so no symbol is trusted too far. The amplitude is the same
    // for every hypothesis, since the pilots' own is too noisy to weigh the data by.
    const float variance = std::max(noise, estimate.signal / 8);
    const float by_pilots = energy(flat.value.values) / d_slots + tiny;
    const float scale = std::sqrt(estimate.signal / by_pilots);
    // More power than expected is a neighbour's, and must not pass for a better fit. But the signal
    // may have been measured half a tone off, which the pilots here then show.
    const float signal = std::max(estimate.signal, by_pilots - noise);
    const float expected = (1.4f * signal + 1.6f * noise) * seen.size();
    float total = -2 * std::max(energy(seen) - expected, 0.0f) / variance;
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample weight = std::conj(flat.value[slot][0]) * (scale / variance);
        total += 2 * count * (measured[slot][0] * weight).real();
        for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
            if (symbol == own) {
                continue;
            }
            sample* points = &seen[(slot * symbols_per_slot + symbol) * count];
            transform_deprecode(points, count);
            for (int point = 0; point < count; ++point) {
                const sample x = points[point] * weight * std::sqrt(2.0f);
                total += estimate.bits_per_symbol == 1 ? log_cosh(x.real() + x.imag())
                                                       : log_cosh(x.real()) + log_cosh(x.imag());
            }
        }
    }
    return total;
}

std::vector<float> coherent_block::slot_llrs(int anchor) const
{
    const int count = estimate.shape.tones(), per_slot = count * symbols_per_slot;
    const grid seen = tones();
    const ls_estimates measured = pilot_estimates(seen), means = measured.flat();
    // A strong burst is taken to be there until it has faded far.
    const float signal = std::min(estimate.signal, std::max(estimate.signal / 8, estimate.noise));
    const float noise = std::max(estimate.noise, signal / 6), snr = signal / noise;
    // The burst's SNR and the noise, where the scaling differs from where they were measured. What
    // only keeps a burst from towering takes the noise down with it.
    const float unit = 2 * d_noise_unit * wide_fft_size / estimate.shape.fft_size();
    const auto levels = [&](float visible, float precision) {
        const float share = visible / estimate.visibility;
        const float own = std::min(noise, std::max(share * noise, unit * visible / precision));
        return std::pair(std::min(snr, estimate.signal * share / own), own);
    };
    const std::vector<float> visible = by_slot(d_visibility), precisions = by_slot(d_precisions);
    const std::vector<float> pilot_visible = at_pilots(d_visibility),
                             pilot_precisions = at_pilots(d_precisions);

    // The phase comes from the slots around.
    const int half = int(std::clamp(6 / (count * snr), 2.0f, 64.0f));
    std::vector<sample> running(d_slots + 1);
    for (int slot = 0; slot < d_slots; ++slot) {
        running[slot + 1] = running[slot] + means[slot][0];
    }
    std::vector<float> llrs(d_slots), energy_llrs(d_slots);
    for (int slot = 0; slot < d_slots; ++slot) {
        const sample others = running[std::min(slot + half + 1, d_slots)] -
                              running[std::max(slot - half, 0)] - means[slot][0];
        const float in_phase =
            (means[slot][0] * std::conj(others)).real() / std::sqrt(power(others) + tiny);
        const auto [pilot_snr, pilot_noise] = levels(pilot_visible[slot], pilot_precisions[slot]);
        const float by_pilots =
            count * (2 * std::sqrt(pilot_snr / pilot_noise) * in_phase - pilot_snr);
        const auto [own, own_noise] = levels(visible[slot], precisions[slot]);
        float sum = 0;
        for (int index = 0; index < per_slot; ++index) {
            sum += power(seen[slot * per_slot + index]);
        }
        const float by_energy = sum / own_noise * own / (1 + own) - per_slot * std::log1p(own);
        // Other signals have energy too, so it counts more against than for.
        llrs[slot] = std::clamp(by_pilots, -6.0f, 3.0f);
        energy_llrs[slot] = std::clamp(by_energy, -6.0f, count == 1 ? 1.5f : 3.0f);
    }
    // Nor does it count where the pilots are missing throughout.
    const float mean_energy_llr =
        std::accumulate(energy_llrs.begin(), energy_llrs.end(), 0.0f) / d_slots;
    const bool foreign = mean_energy_llr > 0 && std::accumulate(llrs.begin(), llrs.end(), 0.0f) < 0;
    for (int slot = 0; slot < d_slots; ++slot) {
        llrs[slot] += energy_llrs[slot] - (foreign ? mean_energy_llr : 0);
    }
    for (const int slot :
         count > 1 ? foreign_slots(measured, anchor, estimate.noise) : std::vector<int>()) {
        llrs[slot] = -12;
    }
    return llrs;
}

void coherent_block::symbols_from_empty_bins(const grid& mean,
                                             const std::vector<float>& prior_variance,
                                             float signal,
                                             float noise,
                                             grid& points,
                                             std::vector<float>& variance) const
{
    const int count = estimate.shape.tones();
    const symbol_layout where = layout();
    grid turned = mean;
    rotate(turned, 1);
    const beliefs prior{ turned.data(), prior_variance.data() };
    const float bin_noise = noise * estimate.shape.fft_size() / wide_fft_size;
    const float* weights = !d_weights.size() ? nullptr : d_weights.data();
    equalise(held(),
             weights,
             d_windows,
             where,
             prior,
             signal,
             bin_noise,
             points.data(),
             variance.data());
    rotate(points, -1);

    // LTE may come and go within the block.
    const grid plain = d_filtered.empty() ? grid() : tones();
    for (const span& each : d_filtered) {
        for (int symbol = 0; symbol < where.symbols(); ++symbol) {
            const double middle = (where.begin(symbol) + where.end(symbol)) / 2;
            if (middle >= each.first && middle < each.end) {
                std::copy_n(&plain[symbol * count], count, &points[symbol * count]);
                transform_deprecode(&points[symbol * count], count);
                std::fill_n(&variance[symbol * count], count, noise);
            }
        }
    }
}

std::vector<sample> coherent_block::synthesise(const grid& sent,
                                               const channel_estimate& through) const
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
double coherent_block::timing_error(const grid& seen,
                                    const grid& sent,
                                    const channel_estimate& through) const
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

ls_estimates coherent_block::estimates_of(const grid& seen, const grid& sent) const
{
    ls_estimates measured = least_squares(seen, sent, d_slots, estimate.shape.tones());
    if (d_weights.size()) {
        remove_weights(measured, by_slot(d_weights, 0));
    }
    return measured;
}

std::vector<int> coherent_block::missing_symbols(const grid& seen, const grid& left) const
{
    const int count = estimate.shape.tones();
    const std::vector<int> places = srs_places();
    const float noise = energy(left) / left.size() + tiny;
    std::vector<float> llrs;
    for (const int symbol : places) {
        float added = 0;
        for (int index = symbol * count; index < (symbol + 1) * count; ++index) {
            added += power(left[index]) - power(seen[index]);
        }
        llrs.push_back(added / noise);
    }
    return silent_places(places, llrs);
}

waveform coherent_block::remodulate(const grid& sent, std::vector<int>* silent)
{
    const int count = estimate.shape.tones();
    const bool weighted = weigh();
    const grid seen = tones();
    ls_estimates measured = estimates_of(seen, sent);
    if (count == 1 && !weighted) {
        estimate.start += timing_error(seen, sent, channel_estimate(measured));
    }
    refine_sync(measured, 0.5 / d_slots, 0.4);
    const grid aligned = tones();
    measured = estimates_of(aligned, sent);
    channel_estimate through(measured);
    std::vector<sample> samples = synthesise(sent, through);
    if (cancelled()) {
        // An ordinary FFT reads the canceller's output low and distorted. So it does the replica.
        const grid read = tones_of({ samples.data(), std::ptrdiff_t(samples.size()) });
        const ls_estimates expected = least_squares(read, sent, d_slots, count);
        for (int index = 0; index < d_slots * count; ++index) {
            const sample missing = measured.values[index] - expected.values[index];
            measured.values[index] = through.value.values[index] + missing / 0.9f;
        }
        through = channel_estimate(measured);
        samples = synthesise(sent, through);
    }
    for (std::size_t index = 0; index < samples.size(); ++index) {
        d_samples[index] -= weighted ? d_weights[index] * samples[index] : samples[index];
    }
    // A single tone is read over its prefix too, which lets in less noise.
    const float tone_share = count > 1 ? 1 : estimate.shape.narrow ? 128 / 132.0f : window_share;
    const float share = tone_share * (cancelled() ? window_share * window_share : 1);
    estimate.signal = energy(through.value.values) / (d_slots * count) + tiny;
    const grid left = tones();
    estimate.noise = energy(left) / sent.size() / share + tiny;
    if (silent) {
        *silent = missing_symbols(aligned, left);
    }
    // The weights hold a strong burst 20 dB over the noise, but it is compared with others as the
    // detector sees them.
    const float scale = visibility() / (d_gain * d_gain);
    estimate.signal *= scale;
    estimate.noise *= scale;
    return { d_range.first, std::move(samples), estimate.signature / d_gain };
}

} // namespace gr::nbiot::lte
