// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/iq_image.h"

#include "dsp/lte/frontend/thresholds.h"

namespace gr::nbiot::lte::frontend {

void iq_corrector::estimate(const input_block& block, const fft_windows& windows)
{
    constexpr int run = symbols_per_slot;
    constexpr double memory = 0.8;
    // The imbalance changes with frequency, so a known carrier gets its own.
    const int first = d_band.carrier.value_or(0);
    const int end = d_band.carrier ? first + prb_size : d_band.subcarriers;
    const lte_grid direct = aligned_fft(d_band, block, windows, first, end);
    const lte_grid image = aligned_fft(d_band, block, windows, first, end, true);
    for (int antenna = 0; antenna < d_band.antennas; ++antenna) {
        fit& own = d_antennas[antenna];
        own.correlation *= memory;
        own.magnitudes *= memory;
        own.weight *= memory;
        for (int symbol = 0; symbol < int(windows.starts.size()); symbol += run) {
            const auto y = direct.y[antenna].middleCols<run>(symbol).array();
            const auto m = image.y[antenna].middleCols<run>(symbol).array();
            const Eigen::ArrayXd quiet = y.abs2().rowwise().mean().cast<double>() + tiny;
            const Eigen::ArrayXd loud = m.abs2().rowwise().mean().cast<double>();
            // The mirror holds the quiet bin's image in turn, which would bias a closer pair.
            const Eigen::ArrayXd weights = (loud > 10 * quiet).select(quiet.inverse(), 0);
            const std::complex<double> correlation =
                ((y * m.conjugate()).rowwise().sum().cast<std::complex<double>>() * weights).sum();
            own.correlation += correlation;
            own.magnitudes += std::abs(correlation);
            own.weight += run * (weights * loud).sum();
        }
    }
}

input_block iq_corrector::corrected(input_block block)
{
    for (int antenna = 0; antenna < d_band.antennas; ++antenna) {
        fit& own = d_antennas[antenna];
        if (std::norm(own.correlation) > threshold::image_score * own.weight &&
            std::abs(own.correlation) > threshold::image_coherence * own.magnitudes) {
            signal& samples = block.antennas[antenna];
            own.samples.resize(samples.size);
            Eigen::ArrayXcf::Map(own.samples.data(), samples.size) =
                Eigen::ArrayXcf::Map(samples.data, samples.size) -
                Eigen::ArrayXcf::Map(block.mirrors[antenna].data, samples.size).conjugate() *
                    sample(own.correlation / own.weight);
            samples.data = own.samples.data();
        }
    }
    return block;
}

} // namespace gr::nbiot::lte::frontend
