// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/aligned_fft.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::lte::frontend {

window_dft::window_dft(int size, double frequency, bool tapered)
    : d_dft(size), d_mixer(size), d_mixed(size), d_bins(size)
{
    const std::complex<double> step = phasor(-frequency), taper_step = phasor(1.0 / size);
    std::complex<double> turn = 1.0 / size, angle = phasor(0.5 / size);
    for (int n = 0; n < size; ++n, turn *= step, angle *= taper_step) {
        d_mixer[n] = sample(tapered ? turn * ((1 - angle.real()) * std::sqrt(2.0 / 3)) : turn);
    }
}

const sample* window_dft::operator()(const signal& samples, int64_t start, bool conjugated)
{
    const int size = d_mixer.size();
    const sample* in = samples.read(start, size, d_bins.data());
    (conjugated ? volk_32fc_x2_multiply_conjugate_32fc
                : volk_32fc_x2_multiply_32fc)(d_mixed.data(), d_mixer.data(), in, size);
    // The next symbol is usually wanted next, and can come from memory during the transform.
    const int64_t end = std::min<int64_t>(start + size * 29 / 14, samples.size);
    for (auto n = std::max<int64_t>(start + size * 15 / 14, 0); n < end; n += 64 / sizeof(sample)) {
        __builtin_prefetch(samples.data + n, 0, 2);
    }
    d_dft.forward(d_mixed.data(), d_bins.data());
    return d_bins.data();
}

Eigen::ArrayXXf lte_grid::powers(int symbols_a_run) const
{
    Eigen::ArrayXXf means = Eigen::ArrayXXf::Zero(y[0].rows(), y[0].cols() / symbols_a_run);
    for (const Eigen::MatrixXcf& own : y) {
        for (int symbol = 0; symbol < means.cols() * symbols_a_run; ++symbol) {
            float* sums = &means(0, symbol / symbols_a_run);
            add_powers(&own(0, symbol), own.rows(), 1.0f / symbols_a_run, sums);
        }
    }
    return means;
}

lte_grid aligned_fft(const band& band,
                     const input_block& block,
                     const fft_windows& windows,
                     int first,
                     int end,
                     bool image)
{
    lte_grid grid{ {}, std::max(first, band.first), windows, {} };
    const int rows = std::min(end, band.end) - grid.first, symbols = windows.starts.size();
    const double lowest_hz = band.frequency_hz(grid.first) + windows.cfo_hz - band.shift_hz;
    window_dft transform(band.fft_size, lowest_hz / band.rate());
    for (const signal& samples : image ? block.mirrors : block.antennas) {
        Eigen::MatrixXcf& y = grid.y.emplace_back(rows, symbols);
        for (int symbol = 0; symbol < symbols; ++symbol) {
            std::copy_n(transform(samples, windows.starts[symbol], image), rows, &y(0, symbol));
        }
    }
    for (const int start : windows.starts) {
        grid.times.push_back(block.time + double(start) * wide_fft_size / band.fft_size);
    }
    return grid;
}

void remove_dc(prb_bins& bins, const band& band, int lowest, double cfo_hz)
{
    const auto sinc = [](double x) { return x == 0 ? 1 : std::sin(pi * x) / (pi * x); };
    const double size = band.fft_size;
    Eigen::Matrix<sample, prb_size, 1> pattern;
    for (int bin = 0; bin < prb_size; ++bin) {
        const double hz = band.frequency_hz(lowest + bin) + cfo_hz - band.shift_hz;
        const double distance = std::remainder(hz / spacing_hz, size);
        pattern[bin] =
            sinc(distance) / sinc(distance / size) * phasor(distance * (1 / size - 1) / 2);
    }
    pattern /= pattern.norm() + 1e-12f;

    // A window that an edge of the stream cuts must not count as much as the others.
    const Eigen::ArrayXf energy = bins.colwise().squaredNorm();
    const auto filled = energy > tiny;
    const float usual =
        quantile(filled.select(energy, INFINITY), filled.count() / 2.0 / energy.size());
    Eigen::VectorXf weights = filled.select(usual / energy.max(usual), 0);
    weights /= weights.sum() + tiny;
    const sample amount = pattern.dot(bins * weights);
    for (int window = 0; window < bins.cols(); ++window) {
        bins.col(window) -= pattern * (filled(window) ? amount : 0);
    }
}

float quantile(Eigen::ArrayXf values, double share)
{
    if (!values.size()) {
        return 0;
    }
    float* nth = values.data() + int(share * (values.size() - 1));
    std::nth_element(values.data(), nth, values.data() + values.size());
    return *nth;
}

} // namespace gr::nbiot::lte::frontend
