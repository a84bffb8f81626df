// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/tone_replica.h"

#include "dsp/lte/window_bins.h"

namespace gr::nbiot::lte::nprach {
namespace {

//! What the canceller leaves of samples that fill this range.
Eigen::VectorXcf
through_canceller(const residual& carrier, span range, const Eigen::VectorXcf& sent)
{
    Eigen::VectorXcf left = Eigen::VectorXcf::Zero(sent.size());
    for (const auto [first, end] : carrier.filtered(range)) {
        left.segment(first, end - first) = sent.segment(first, end - first);
    }
    window_bins transform;
    std::array<sample, max_tones> bins;
    for (const window& each : carrier.windows(range)) {
        const auto first = int64_t(std::ceil(each.start));
        transform.analyse(each, sent.data() + first, bins.data());
        transform.synthesise(each, bins.data(), left.data() + first);
    }
    return left;
}

//! Sample n stands for the time within half a sample of n.
span samples_of(const tone& own) { return { std::llround(own.start), std::llround(own.end) + 1 }; }

Eigen::VectorXcf unit_waveform(const tone& own)
{
    const auto [first, end] = samples_of(own);
    Eigen::VectorXcf samples(end - first);
    for (int64_t index = 0; index < samples.size(); ++index) {
        samples[index] = sample(phasor(own.frequency * index));
    }
    samples[0] *= float(first + 0.5 - own.start);
    samples[samples.size() - 1] *= float(own.end - (end - 1.5));
    return samples;
}

} // namespace

std::vector<waveform> fit_tones(const residual& carrier, const std::vector<tone>& tones)
{
    const int antennas = carrier.antennas();
    std::vector<waveform> parts;
    for (const tone& own : tones) {
        const Eigen::VectorXcf unit = unit_waveform(own);
        // A window that holds the tone's first or last sample spreads it.
        constexpr int margin = wide_fft_size + 1;
        const int64_t first = samples_of(own).first - margin;
        const span range{ first, first + unit.size() + 2 * margin };
        Eigen::VectorXcf samples = Eigen::VectorXcf::Zero(range.end - range.first);
        samples.segment(margin, unit.size()) = unit;
        const Eigen::VectorXcf heard = through_canceller(carrier, range, samples);

        antenna_vector gains(antennas);
        for (int antenna = 0; antenna < antennas; ++antenna) {
            carrier.read_antenna(range, antenna, samples.data());
            gains[antenna] = heard.dot(samples) / (heard.squaredNorm() + 1e-6f);
        }
        parts.push_back({ first, { heard.begin(), heard.end() }, gains });
    }
    return parts;
}

} // namespace gr::nbiot::lte::nprach
