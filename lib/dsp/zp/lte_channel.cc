// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/lte_channel.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::zp {

lte_channel::lte_channel(geometry shape, const std::vector<cd>& taps)
    : d_shape(shape),
      d_response(precise_dft(taps, shape.size())),
      d_energies(shape.subcarriers),
      d_leakage(shape.subcarriers),
      d_scaled_response(shape.size()),
      d_symbol_dft(shape.size()),
      d_block_dft(shape.subcarriers),
      d_frequency(shape.size()),
      d_time(shape.size())
{
    const int block = shape.subcarriers;
    const double unitary = 1 / std::sqrt(double(block) * shape.size());
    for (int k = 0; k < shape.size(); ++k) {
        d_scaled_response[k] = cf(d_response[k] * unitary);
    }

    // Aᴴ·A is the N-point DFT of a Toeplitz matrix that holds the taps' autocorrelation.
    const int lags = std::min<int>(taps.size(), block);
    std::vector<cd> correlation(lags), tapered(lags);
    for (int lag = 0; lag < lags; ++lag) {
        for (size_t i = lag; i < taps.size(); ++i) {
            correlation[lag] += taps[i] * std::conj(taps[i - lag]);
        }
        tapered[lag] = correlation[lag] * (lag ? 2.0 * (block - lag) / block : 1.0);
    }
    correlation = precise_dft(correlation, block);
    tapered = precise_dft(tapered, block);
    for (int k = 0; k < block; ++k) {
        d_leakage[k] = correlation[k].imag();
        d_energies[k] = std::max(tapered[k].real(), 0.0);
    }
}

void lte_channel::transmit(const cf* symbols, cf* spectrum)
{
    std::copy_n(symbols, d_shape.subcarriers, d_frequency.begin());
    d_block_dft.inverse(d_frequency.data(), d_time.data());
    std::fill(d_time.begin() + d_shape.subcarriers, d_time.end(), cf());
    d_symbol_dft.forward(d_time.data(), d_frequency.data());
    volk_32fc_x2_multiply_32fc(
        spectrum, d_frequency.data(), d_scaled_response.data(), d_shape.size());
}

void lte_channel::match(const cf* spectrum, cf* symbols)
{
    volk_32fc_x2_multiply_conjugate_32fc(
        d_frequency.data(), spectrum, d_scaled_response.data(), d_shape.size());
    d_symbol_dft.inverse(d_frequency.data(), d_time.data());
    d_block_dft.forward(d_time.data(), d_frequency.data());
    std::copy_n(d_frequency.begin(), d_shape.subcarriers, symbols);
}

cd lte_channel::entry(int bin, int subcarrier) const
{
    const double block = d_shape.subcarriers, size = d_shape.size();
    const double half_step = two_pi / 2 * (subcarrier * size - bin * block) / (block * size);
    const double dirichlet =
        half_step == 0 ? block : std::sin(block * half_step) / std::sin(half_step);
    return d_response[bin] * std::polar(1 / std::sqrt(block * size), (block - 1) * half_step) *
           dirichlet;
}

cd lte_channel::gram(int row, int column) const
{
    if (row == column) {
        return d_energies[row];
    }
    const double block = d_shape.subcarriers;
    const cd step = std::polar(1.0, two_pi * (column - row) / block);
    return cd(0, 2 * (d_leakage[row] - d_leakage[column]) / block) / (1.0 - step);
}

void to_spectra(const cf* samples, size_t symbols, int size, cf* spectra)
{
    dft transform(size);
    buffer time(size), frequency(size);
    const float unitary = 1 / std::sqrt(double(size));
    for (size_t symbol = 0; symbol < symbols; ++symbol, samples += size, spectra += size) {
        std::copy_n(samples, size, time.begin());
        transform.forward(time.data(), frequency.data());
        for (int k = 0; k < size; ++k) {
            spectra[k] = frequency[k] * unitary;
        }
    }
}

} // namespace gr::nbiot::zp
