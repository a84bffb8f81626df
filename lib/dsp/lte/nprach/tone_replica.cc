// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/tone_replica.h"

#include "dsp/lte/window_bins.h"

#include <Eigen/Cholesky>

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

//! Those that leave the least of the whitened samples. A plain fit would carry the noise of LTE's
//! loud windows into the quiet ones.
antenna_vector fit_gains(const residual& carrier, span range, Eigen::VectorXcf tone)
{
    const int antennas = carrier.antennas();
    Eigen::MatrixXcf samples(tone.size(), antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        carrier.read_antenna(range, antenna, samples.col(antenna).data());
    }
    Eigen::MatrixXcd normal = Eigen::MatrixXcd::Zero(antennas, antennas);
    Eigen::VectorXcd seen = Eigen::VectorXcd::Zero(antennas);
    const auto take = [&](span part, const antenna_matrix& weights) {
        auto own = tone.segment(part.first, part.end - part.first);
        for (int antenna = 0; antenna < antennas; ++antenna) {
            const sample sum = own.dot(samples.col(antenna).segment(part.first, own.size()));
            seen += (sum * weights.col(antenna)).cast<std::complex<double>>();
        }
        normal += (own.squaredNorm() * weights).cast<std::complex<double>>();
        own.setZero();
    };
    for (const noise_span& each : carrier.noise_spans(range)) {
        take(each.range, each.gain * each.gain * each.precision);
    }
    take({ 0, tone.size() }, antenna_matrix::Identity(antennas, antennas));
    normal.diagonal().array() += 1e-9;
    return normal.llt().solve(seen).cast<sample>();
}

} // namespace

std::vector<waveform> fit_tones(const residual& carrier, const std::vector<tone>& tones)
{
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

        parts.push_back(
            { first, { heard.begin(), heard.end() }, fit_gains(carrier, range, heard) });
    }
    return parts;
}

} // namespace gr::nbiot::lte::nprach
