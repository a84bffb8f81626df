// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/soft_bits.h"

#include "dsp/lte/log_cosh.h"

#include <algorithm>

namespace gr::nbiot::lte {
namespace {

constexpr float amplitude = 0.70710678f;
constexpr float least_doubt = 0.01f;
//! Below this SNR, noise hides what the canceller does to an ordinary FFT.
constexpr float distortion_matters = 0.5f;

//! Unbiased estimates of chips of unit power, and their variances, laid out as a grid.
struct estimates {
    grid chips;
    std::vector<float> variance;
};

class demodulator
{
public:
    explicit demodulator(const piece& run)
        : d_run(run),
          d_tones(run.estimate.shape.tones()),
          d_bits(run.estimate.bits_per_symbol),
          d_pilot(run.estimate.shape.pilot_symbol()),
          d_size(run.slots() * symbols_per_slot * d_tones),
          d_believed(d_size)
    {
    }

    estimates from_fft() const
    {
        grid seen = d_run.tones();
        const channel through(d_run.pilot_gains(seen));
        estimates result = equalised(std::move(seen), through);
        calibrate(result);
        return result;
    }

    estimates from_empty_bins(int rounds)
    {
        const sync& known = d_run.estimate;
        const float total = energy(d_run.tones()) / d_size + tiny;
        const float signal = std::max(total - known.noise, total / 4);
        // An ordinary FFT counts as noise what the equaliser undoes.
        float noise = known.noise / (1 + std::min(known.snr() / 4, 2.0f));
        grid mean(d_size), seen(d_size);
        std::vector<float> doubt(d_size, signal), unsure(d_size), trust(d_size);
        while (true) {
            noise = std::clamp(noise, signal / 300, 10 * signal);
            d_run.chips_from_empty_bins(mean, doubt, signal, noise, seen, unsure);
            // Hidden chips are drawn towards what is expected, lest their noise spread to the rest.
            const float usual = median(unsure);
            for (int index = 0; index < d_size; ++index) {
                trust[index] = std::min(2 * usual / unsure[index], 1.0f);
            }
            const channel through(pilot_gains(seen, trust));
            float kept = tiny;
            for (int index = 0; index < d_size; ++index) {
                seen[index] = mean[index] + trust[index] * (seen[index] - mean[index]);
                kept += trust[index] * trust[index] * unsure[index] / d_size;
            }
            for_each_data_symbol([&](int, int, int first) { spread(&seen[first], d_tones); });
            estimates result = equalised(seen, through);
            for_each_data_chip([&](int index) {
                const sample believed = d_believed[index];
                result.chips[index] = believed + (result.chips[index] - believed) / trust[index];
                result.variance[index] *= unsure[index] / kept;
            });
            noise *= through.error / kept * calibrate(result);
            if (--rounds == 0) {
                return result;
            }
            feed_back(result, through, signal, mean, doubt);
        }
    }

    std::vector<float> ratios(const estimates& from) const
    {
        std::vector<float> soft;
        soft.reserve(d_size * d_bits);
        for_each_data_chip([&](int index) {
            const sample value = from.chips[index] * (4 * amplitude / from.variance[index]);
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

    static float median(std::vector<float> values)
    {
        std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
        return values[values.size() / 2];
    }

    //! Calls visit(slot, symbol in it, index of its first chip).
    template <typename Visitor>
    void for_each_data_symbol(Visitor visit) const
    {
        for (int slot = 0; slot < d_run.slots(); ++slot) {
            for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
                if (symbol != d_pilot) {
                    visit(slot, symbol, (slot * symbols_per_slot + symbol) * d_tones);
                }
            }
        }
    }

    template <typename Visitor>
    void for_each_data_chip(Visitor visit) const
    {
        for_each_data_symbol([&](int, int, int first) {
            for (int index = first; index < first + d_tones; ++index) {
                visit(index);
            }
        });
    }

    sample gain(const channel& through, int slot, int symbol, int tone) const
    {
        return through.at(slot, tone, float(symbol - d_pilot) / symbols_per_slot);
    }

    //! The mean of the constellation's points, given a chip.
    sample decided(sample chip, float variance) const
    {
        const sample x = chip * (2 * amplitude / variance);
        return d_bits == 1 ? sample(amplitude, amplitude) * fast_tanh(x.real() + x.imag())
                           : amplitude * sample(fast_tanh(x.real()), fast_tanh(x.imag()));
    }

    //! MMSE across the tones, then the inverse DFT.
    estimates equalised(grid values, const channel& through) const
    {
        std::vector<float> variance(d_size, 1);
        for_each_data_symbol([&](int slot, int symbol, int first) {
            float bias = 0;
            for (int tone = 0; tone < d_tones; ++tone) {
                const sample own = gain(through, slot, symbol, tone);
                const float scale = 1 / (power(own) + through.error);
                values[first + tone] *= std::conj(own) * scale;
                bias += power(own) * scale / d_tones;
            }
            bias = std::clamp(bias, 1e-6f, 1 - 1e-4f);
            despread(&values[first], d_tones);
            for (int index = first; index < first + d_tones; ++index) {
                values[index] /= bias;
                variance[index] = 1 / bias - 1;
            }
        });
        return { std::move(values), std::move(variance) };
    }

    //! Scale the variances to the chips' own scatter, which holds distortion that pilots may not,
    //! and further in any slot that interference has hit. Returns the common factor.
    float calibrate(estimates& result) const
    {
        const int per_slot = symbols_per_slot * d_tones, data = per_slot - d_tones;
        std::vector<float> scatter(d_run.slots());
        for_each_data_chip([&](int index) {
            const sample chip = result.chips[index];
            const float variance = result.variance[index];
            const float agreed = (chip * std::conj(decided(chip, variance))).real();
            const float own = (power(chip) - 2 * agreed + 1) / variance / data;
            scatter[index / per_slot] += own < 1e6f ? std::max(own, 0.0f) : 1e6f;
        });
        const float common = std::clamp(median(scatter) * (1 + 0.35f / data), 0.5f, 100.0f);
        const float outlying = common * (1 + 4 / std::sqrt(float(data)));
        for_each_data_chip([&](int index) {
            const float own = scatter[index / per_slot];
            result.variance[index] *= own > outlying ? own : common;
        });
        return common;
    }

    grid pilot_chips(int slot) const
    {
        grid chips(d_run.pilots(slot), d_run.pilots(slot) + d_tones);
        despread(chips.data(), d_tones);
        return chips;
    }

    //! Hidden chips are filled in as a flat channel would have them.
    gains pilot_gains(const grid& seen, const std::vector<float>& trust) const
    {
        gains measured(d_run.slots(), d_tones);
        for (int slot = 0; slot < d_run.slots(); ++slot) {
            const int first = (slot * symbols_per_slot + d_pilot) * d_tones;
            const grid sent = pilot_chips(slot);
            sample flat;
            float weight = 0;
            for (int chip = 0; chip < d_tones; ++chip) {
                flat += trust[first + chip] * seen[first + chip] * std::conj(sent[chip]);
                weight += trust[first + chip] * power(sent[chip]);
            }
            flat /= std::max(weight, 0.2f);
            for (int chip = 0; chip < d_tones; ++chip) {
                const sample expected = flat * sent[chip];
                measured[slot][chip] =
                    expected + trust[first + chip] * (seen[first + chip] - expected);
            }
            spread(measured[slot], d_tones);
            for (int tone = 0; tone < d_tones; ++tone) {
                measured[slot][tone] *= std::conj(d_run.pilots(slot)[tone]);
            }
        }
        return measured;
    }

    //! The prior for the next round: what the constellation says, less the estimate itself.
    void feed_back(const estimates& from,
                   const channel& through,
                   float signal,
                   grid& mean,
                   std::vector<float>& doubt)
    {
        std::fill(doubt.begin(), doubt.end(), least_doubt);
        for_each_data_chip([&](int index) {
            const float variance = from.variance[index];
            const sample point = decided(from.chips[index], variance);
            const float left = std::max(1 - power(point), least_doubt * std::min(variance, 1.0f));
            const float share = std::min(left / variance, 0.5f);
            d_believed[index] = (point - share * from.chips[index]) / (1 - share);
            doubt[index] = std::max(left / (1 - share), least_doubt);
        });
        mean = d_believed;
        for (int symbol = 0; symbol < d_run.slots() * symbols_per_slot; ++symbol) {
            const int slot = symbol / symbols_per_slot, first = symbol * d_tones;
            spread(&mean[first], d_tones);
            float level = signal / 1000;
            for (int tone = 0; tone < d_tones; ++tone) {
                const sample own = gain(through, slot, symbol % symbols_per_slot, tone);
                const bool known = symbol % symbols_per_slot == d_pilot;
                mean[first + tone] = own * (known ? d_run.pilots(slot)[tone] : mean[first + tone]);
                level += power(own) / d_tones;
            }
            despread(&mean[first], d_tones);
            for (int index = first; index < first + d_tones; ++index) {
                doubt[index] *= level;
            }
        }
    }

    const piece& d_run;
    int d_tones, d_bits, d_pilot, d_size;
    grid d_believed; //!< the chips' prior mean, before the channel
};

} // namespace

std::vector<float> soft_bits(const piece& run, int rounds)
{
    demodulator own(run);
    const bool distorted = run.cancelled() && run.estimate.snr() > distortion_matters;
    return own.ratios(distorted ? own.from_empty_bins(rounds) : own.from_fft());
}

} // namespace gr::nbiot::lte
