// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/demod/soft_bits.h"

#include "dsp/lte/demod/srs_symbols.h"
#include "dsp/lte/log_cosh.h"

#include <algorithm>
#include <numeric>

namespace gr::nbiot::lte {
namespace {

constexpr float amplitude = 0.70710678f;
constexpr float least_prior_variance = 0.01f;
//! Below this SNR, noise hides what the canceller does to an ordinary FFT.
constexpr float distortion_matters = 0.5f;

//! Unbiased estimates of pre-DFT symbols ("points") of unit power, and their variances, laid out as
//! a grid.
struct estimates {
    grid points;
    std::vector<float> variance;
    std::vector<int> silent = {}; //!< the symbols left to SRS, whose points are erased
};

class demodulator
{
public:
    demodulator(const coherent_block& block, bool weighted)
        : d_block(block),
          d_weighted(weighted),
          d_tones(block.estimate.shape.tones()),
          d_bits(block.estimate.bits_per_symbol),
          d_pilot(block.estimate.shape.pilot_symbol()),
          d_size(block.slots() * symbols_per_slot * d_tones),
          d_tone_noise(d_tones, 1),
          d_prior_mean(d_size)
    {
    }

    estimates from_fft(int rounds)
    {
        const grid seen = d_block.tones();
        channel_estimate through = channel_of(d_block.pilot_estimates(seen));
        while (true) {
            estimates result = equalised(seen, through);
            calibrate(result);
            if (--rounds == 0) {
                return result;
            }
            const float error = through.error;
            through = channel_estimate(decision_directed(seen, result));
            through.error = error;
            measure_tones(seen, result, through);
        }
    }

    estimates from_empty_bins(int rounds)
    {
        const sync& known = d_block.estimate;
        const float total = energy(d_block.tones()) / d_size + tiny;
        const float signal = d_weighted ? known.signal : std::max(total - known.noise, total / 4);
        // An ordinary FFT counts as noise what the equaliser undoes.
        float noise = known.noise / (d_weighted ? 1 : 1 + std::min(known.snr() / 4, 2.0f));
        grid mean(d_size), seen(d_size);
        std::vector<float> prior_variance(d_size, signal), posterior(d_size), weight(d_size);
        while (true) {
            noise = std::clamp(noise, signal / 300, 10 * signal);
            d_block.symbols_from_empty_bins(mean, prior_variance, signal, noise, seen, posterior);
            // Hidden points are drawn towards what is expected, lest their noise spread to the
            // rest.
            const float usual = quantile(posterior, d_weighted ? 0.2f : 0.5f);
            for (int index = 0; index < d_size; ++index) {
                weight[index] = std::min(2 * usual / posterior[index], 1.0f);
            }
            const channel_estimate through = channel_of(pilot_estimates(seen, weight));
            float kept = tiny;
            for (int index = 0; index < d_size; ++index) {
                seen[index] = mean[index] + weight[index] * (seen[index] - mean[index]);
                kept += weight[index] * weight[index] * posterior[index] / d_size;
            }
            for_each_data_symbol(
                [&](int, int, int first) { transform_precode(&seen[first], d_tones); });
            estimates result = equalised(seen, through);
            for_each_data_point([&](int index) {
                const sample prior = d_prior_mean[index];
                result.points[index] = prior + (result.points[index] - prior) / weight[index];
                result.variance[index] *= posterior[index] / kept;
            });
            noise *= through.error / kept * calibrate(result);
            if (--rounds == 0) {
                return result;
            }
            feed_back(result, through, signal, mean, prior_variance);
        }
    }

    std::vector<float> ratios(const estimates& from) const
    {
        std::vector<float> soft;
        soft.reserve(d_size * d_bits);
        for_each_data_point([&](int index) {
            const sample value = from.points[index] * (4 * amplitude / from.variance[index]);
            soft.push_back(bounded(d_bits == 1 ? value.real() + value.imag() : value.real()));
            if (d_bits == 2) {
                soft.push_back(bounded(value.imag()));
            }
        });
        return soft;
    }

private:
    static float bounded(float ratio)
    {
        return ratio == ratio ? std::clamp(ratio, -1e5f, 1e5f) : 0;
    }

    static float quantile(std::vector<float> values, float share)
    {
        const auto at = values.begin() + std::ptrdiff_t(share * values.size());
        std::nth_element(values.begin(), at, values.end());
        return *at;
    }

    //! Calls visit(slot, symbol in it, index of its first point).
    template <typename Visitor>
    void for_each_data_symbol(Visitor visit) const
    {
        for (int slot = 0; slot < d_block.slots(); ++slot) {
            for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
                if (symbol != d_pilot) {
                    visit(slot, symbol, (slot * symbols_per_slot + symbol) * d_tones);
                }
            }
        }
    }

    template <typename Visitor>
    void for_each_data_point(Visitor visit) const
    {
        for_each_data_symbol([&](int, int, int first) {
            for (int index = first; index < first + d_tones; ++index) {
                visit(index);
            }
        });
    }

    //! The few pilots beside a pause do not show their own noise.
    channel_estimate channel_of(const ls_estimates& pilots) const
    {
        channel_estimate through(pilots);
        if (const float count = pilots.values.size(); count < 12) {
            through.error = std::max(through.error, d_block.estimate.noise * (1 + 1 / count));
        }
        return through;
    }

    sample gain(const channel_estimate& through, int slot, int symbol, int tone) const
    {
        return through.at(slot, tone, float(symbol - d_pilot) / symbols_per_slot);
    }

    //! The mean of the constellation's points, given a pre-DFT symbol.
    sample decided(sample point, float variance) const
    {
        const sample x = point * (2 * amplitude / variance);
        return d_bits == 1 ? sample(amplitude, amplitude) * fast_tanh(x.real() + x.imag())
                           : amplitude * sample(fast_tanh(x.real()), fast_tanh(x.imag()));
    }

    //! MMSE across the tones, then the inverse DFT.
    estimates equalised(grid values, const channel_estimate& through) const
    {
        std::vector<float> variance(d_size, 1);
        for_each_data_symbol([&](int slot, int symbol, int first) {
            float bias = 0;
            for (int tone = 0; tone < d_tones; ++tone) {
                const sample own = gain(through, slot, symbol, tone);
                const float scale = 1 / (power(own) + through.error * d_tone_noise[tone]);
                values[first + tone] *= std::conj(own) * scale;
                bias += power(own) * scale / d_tones;
            }
            bias = std::clamp(bias, 1e-6f, 1 - 1e-4f);
            transform_deprecode(&values[first], d_tones);
            for (int index = first; index < first + d_tones; ++index) {
                values[index] /= bias;
                variance[index] = 1 / bias - 1;
            }
        });
        return { std::move(values), std::move(variance) };
    }

    //! At a high SNR the noise in a silent symbol would pass for sure bits.
    void erase_silent_symbols(estimates& result) const
    {
        const std::vector<int> places = d_block.srs_places();
        std::vector<float> llrs;
        for (const int symbol : places) {
            float& llr = llrs.emplace_back();
            for (int index = symbol * d_tones; index < (symbol + 1) * d_tones; ++index) {
                // A device's own distortion, which the pilots may not show, is up to −13 dB.
                const float variance = std::max(result.variance[index], 0.05f);
                const sample x = result.points[index] * (2 * amplitude / variance);
                llr += 1 / variance - (d_bits == 1 ? log_cosh(x.real() + x.imag())
                                                   : log_cosh(x.real()) + log_cosh(x.imag()));
            }
        }
        result.silent = silent_places(places, llrs);
        for (const int symbol : result.silent) {
            std::fill_n(&result.points[symbol * d_tones], d_tones, sample());
            std::fill_n(&result.variance[symbol * d_tones], d_tones, 1e4f);
        }
    }

    //! Scale the variances to the points' own scatter, which holds distortion that pilots may not,
    //! and further in any slot that interference has hit. Returns the common factor.
    float calibrate(estimates& result) const
    {
        erase_silent_symbols(result);
        const int per_slot = symbols_per_slot * d_tones, data = per_slot - d_tones;
        std::vector<float> scatter(d_block.slots());
        for_each_data_point([&](int index) {
            const sample point = result.points[index];
            const float variance = result.variance[index];
            const float agreed = (point * std::conj(decided(point, variance))).real();
            const float own = (power(point) - 2 * agreed + 1) / variance / data;
            scatter[index / per_slot] += own < 1e6f ? std::max(own, 0.0f) : 1e6f;
        });
        for (const int symbol : result.silent) {
            scatter[symbol / symbols_per_slot] *= float(data) / (data - d_tones);
        }
        const float common = std::clamp(quantile(scatter, 0.5f) * (1 + 0.35f / data), 0.5f, 100.0f);
        const float outlying = common * (1 + 4 / std::sqrt(float(data)));
        for_each_data_point([&](int index) {
            const float own = scatter[index / per_slot];
            result.variance[index] *= own > outlying ? own : common;
        });
        return common;
    }

    //! A step of expectation maximisation: each slot's mean of the tones over their soft decisions.
    ls_estimates decision_directed(const grid& seen, const estimates& from) const
    {
        ls_estimates measured = d_block.pilot_estimates(seen);
        for_each_data_symbol([&](int slot, int, int first) {
            const auto sent = decided_tones(from, first);
            for (int tone = 0; tone < d_tones; ++tone) {
                measured[slot][tone] += seen[first + tone] * std::conj(sent[tone]);
            }
        });
        for (sample& each : measured.values) {
            each /= symbols_per_slot;
        }
        for (const int symbol : from.silent) {
            for (int tone = 0; tone < d_tones; ++tone) {
                measured[symbol / symbols_per_slot][tone] *= 7.0f / 6;
            }
        }
        return measured;
    }

    //! LTE leaks most into the outer tones: each tone's share of what the decisions leave.
    void measure_tones(const grid& seen, const estimates& from, const channel_estimate& through)
    {
        std::vector<float> left(d_tones, tiny);
        for_each_data_symbol([&](int slot, int symbol, int first) {
            const auto sent = decided_tones(from, first);
            for (int tone = 0; tone < d_tones; ++tone) {
                left[tone] +=
                    power(seen[first + tone] - gain(through, slot, symbol, tone) * sent[tone]);
            }
        });
        const float mean = std::accumulate(left.begin(), left.end(), 0.0f) / d_tones;
        // In white noise the shares vary by 1/symbols, and by more as a tone that is trusted draws
        // the decisions to itself. So they are shrunk towards 1 (James and Stein).
        float variance = tiny;
        for (const float each : left) {
            variance += (each / mean - 1) * (each / mean - 1) / d_tones;
        }
        const float trust = std::max(1 - 2 / (6 * d_block.slots() * variance), 0.0f);
        for (int tone = 0; tone < d_tones; ++tone) {
            d_tone_noise[tone] = 1 + trust * (left[tone] / mean - 1);
        }
    }

    std::array<sample, max_tones> decided_tones(const estimates& from, int first) const
    {
        std::array<sample, max_tones> sent;
        for (int point = 0; point < d_tones; ++point) {
            sent[point] = decided(from.points[first + point], from.variance[first + point]);
        }
        transform_precode(sent.data(), d_tones);
        return sent;
    }

    grid pilot_points(int slot) const
    {
        grid points(d_block.pilots(slot), d_block.pilots(slot) + d_tones);
        transform_deprecode(points.data(), d_tones);
        return points;
    }

    //! Hidden points are filled in as a flat channel would have them.
    ls_estimates pilot_estimates(const grid& seen, const std::vector<float>& weight) const
    {
        ls_estimates measured(d_block.slots(), d_tones), flats(d_block.slots(), 1);
        std::vector<float> totals(d_block.slots());
        std::vector<grid> pilots;
        for (int slot = 0; slot < d_block.slots(); ++slot) {
            const int first = (slot * symbols_per_slot + d_pilot) * d_tones;
            const grid& sent = pilots.emplace_back(pilot_points(slot));
            for (int point = 0; point < d_tones; ++point) {
                const float own = weight[first + point] / d_tones;
                *flats[slot] += own * seen[first + point] * std::conj(sent[point]);
                totals[slot] += own * power(sent[point]);
            }
        }
        remove_weights(flats, totals);
        for (int slot = 0; slot < d_block.slots(); ++slot) {
            const int first = (slot * symbols_per_slot + d_pilot) * d_tones;
            const grid& sent = pilots[slot];
            const sample flat = *flats[slot];
            for (int point = 0; point < d_tones; ++point) {
                const sample expected = flat * sent[point];
                measured[slot][point] =
                    expected + weight[first + point] * (seen[first + point] - expected);
            }
            transform_precode(measured[slot], d_tones);
            for (int tone = 0; tone < d_tones; ++tone) {
                measured[slot][tone] *= std::conj(d_block.pilots(slot)[tone]);
            }
        }
        return measured;
    }

    //! The prior for the next round: what the constellation says, less the estimate itself.
    void feed_back(const estimates& from,
                   const channel_estimate& through,
                   float signal,
                   grid& mean,
                   std::vector<float>& prior_variance)
    {
        std::fill(prior_variance.begin(), prior_variance.end(), least_prior_variance);
        for_each_data_point([&](int index) {
            const float variance = from.variance[index];
            const sample decision = decided(from.points[index], variance);
            const float left =
                std::max(1 - power(decision), least_prior_variance * std::min(variance, 1.0f));
            const float share = std::min(left / variance, 0.5f);
            d_prior_mean[index] = (decision - share * from.points[index]) / (1 - share);
            prior_variance[index] = std::max(left / (1 - share), least_prior_variance);
        });
        mean = d_prior_mean;
        for (int symbol = 0; symbol < d_block.slots() * symbols_per_slot; ++symbol) {
            const int slot = symbol / symbols_per_slot, first = symbol * d_tones;
            transform_precode(&mean[first], d_tones);
            float level = signal / 1000;
            for (int tone = 0; tone < d_tones; ++tone) {
                const sample own = gain(through, slot, symbol % symbols_per_slot, tone);
                const bool known = symbol % symbols_per_slot == d_pilot;
                mean[first + tone] =
                    own * (known ? d_block.pilots(slot)[tone] : mean[first + tone]);
                level += power(own) / d_tones;
            }
            transform_deprecode(&mean[first], d_tones);
            for (int index = first; index < first + d_tones; ++index) {
                prior_variance[index] *= level;
            }
        }
    }

    const coherent_block& d_block;
    bool d_weighted;
    int d_tones, d_bits, d_pilot, d_size;
    std::vector<float> d_tone_noise; //!< relative
    grid d_prior_mean;               //!< the points' prior mean, before the channel
};

} // namespace

std::vector<float> soft_bits(coherent_block block, int rounds)
{
    const bool weighted =
        block.cancelled() && block.estimate.snr() > distortion_matters / 2 && block.weigh();
    demodulator own(block, weighted);
    const bool distorted =
        block.cancelled() && (weighted || block.estimate.snr() > distortion_matters);
    return own.ratios(distorted ? own.from_empty_bins(rounds) : own.from_fft(rounds));
}

} // namespace gr::nbiot::lte
