// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/equalizer.h"

#include "dsp/zp/dft.h"

#include <Eigen/Cholesky>
#include <Eigen/QR>

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

using matrix = Eigen::Matrix<cd, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Bounds that keep soft bits finite.
constexpr double least_variance = 1e-12, greatest_variance = 1e12;

//! Λ⁻¹, finite even in a perfect null.
std::vector<cd> invert_response(const cd* response, int size)
{
    double peak = 0;
    for (int k = 0; k < size; ++k) {
        peak = std::max(peak, std::norm(response[k]));
    }
    std::vector<cd> inverse(size);
    for (int k = 0; k < size; ++k) {
        const bool null = std::norm(response[k]) <= 1e-10 * peak;
        inverse[k] = null ? 1e5 : std::sqrt(peak) / response[k];
    }
    return inverse;
}

} // namespace

std::vector<double> tone_grid::powers() const
{
    std::vector<double> means(run.tones, 1e-60);
    for (size_t at = 0; at < symbols * run.tones; ++at) {
        means[at % run.tones] += std::norm(cd(gains[at])) / symbols;
    }
    return means;
}

void tone_grid::set_bin(size_t symbol, int tone, cd value, double variance) const
{
    const size_t at = symbol * run.tones + tone;
    const cd gain = gains[at];
    const double relative = variance / std::norm(gain);
    // Shrinking a hopeless estimate along with its variance keeps its soft bits.
    const cf estimate(value / gain * std::min(greatest_variance / relative, 1.0));
    const bool informative = std::isfinite(relative) && std::isfinite(std::norm(estimate));
    estimates[at] = informative ? estimate : cf();
    variances[at] =
        informative ? std::clamp(relative, least_variance, greatest_variance) : greatest_variance;
}

std::vector<cd> invert_hermitian(const std::vector<cd>& entries, int order)
{
    std::vector<cd> inverse(entries.size());
    const matrix square = Eigen::Map<const matrix>(entries.data(), order, order);
    Eigen::Map<matrix>(inverse.data(), order, order) =
        square.ldlt().solve(matrix::Identity(order, order));
    return inverse;
}

void equalize_whitened(
    const cf* whitened, int bins, const cd* gram, criterion kind, const tone_grid& grid)
{
    const int tones = grid.run.tones;
    const std::vector<double> powers = grid.powers();
    std::vector<cd> loaded(gram, gram + tones * tones);
    for (int i = 0; i < tones; ++i) {
        cd& entry = loaded[i * tones + i];
        entry += 1e-12 * entry + (kind == criterion::mmse ? 1 / powers[i] : 0);
    }
    const std::vector<cd> filter = invert_hermitian(loaded, tones);

    for (int i = 0; i < tones; ++i) {
        const cd* row = &filter[i * tones];
        double bias = 1;
        if (kind == criterion::mmse) {
            cd response = 0;
            for (int j = 0; j < tones; ++j) {
                response += row[j] * gram[j * tones + i];
            }
            bias = response.real();
        }
        for (size_t symbol = 0; symbol < grid.symbols; ++symbol) {
            const cf* z = whitened + symbol * bins + grid.run.first_bin;
            cd sum = 0;
            for (int j = 0; j < tones; ++j) {
                sum += row[j] * cd(z[j]);
            }
            grid.set_bin(symbol, i, sum / bias, std::abs(row[i].real() / bias));
        }
    }
}

void equalize_guard(const cf* spectra,
                    geometry shape,
                    const cd* response,
                    double noise_power,
                    const tone_grid& grid)
{
    const int size = shape.size(), tones = grid.run.tones;
    const std::vector<cd> inverse = invert_response(response, size);
    Eigen::MatrixXcd columns(shape.padding, tones);
    for (int n = 0; n < shape.padding; ++n) {
        for (int i = 0; i < tones; ++i) {
            const int bin = grid.run.first_bin + i;
            const int64_t cycles = int64_t(bin) * (shape.subcarriers + n) % size;
            columns(n, i) = inverse[bin] * std::polar(1.0, two_pi * cycles / size);
        }
    }
    const Eigen::MatrixXcd solver =
        columns.householderQr().solve(Eigen::MatrixXcd::Identity(shape.padding, shape.padding));

    for (int i = 0; i < tones; ++i) {
        // Row i of W_S†·W, which acts on the spectrum.
        std::vector<cd> filter(size);
        for (int n = 0; n < shape.padding; ++n) {
            filter[shape.subcarriers + n] = solver(i, n);
        }
        filter = precise_inverse_dft(filter, size);
        double noise_gain = 0;
        for (int k = 0; k < size; ++k) {
            filter[k] *= inverse[k];
            noise_gain += std::norm(filter[k]);
        }
        for (size_t symbol = 0; symbol < grid.symbols; ++symbol) {
            cd sum = 0;
            for (int k = 0; k < size; ++k) {
                sum += filter[k] * cd(spectra[symbol * size + k]);
            }
            grid.set_bin(symbol, i, sum, noise_power * noise_gain);
        }
    }
}

} // namespace gr::nbiot::zp
