// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/canceller.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

//! The first column of C⁻¹.
std::vector<cd> invert_core(geometry shape, const std::vector<cd>& response, double noise_power)
{
    std::vector<cd> noise_share(shape.size());
    for (int k = 0; k < shape.size(); ++k) {
        noise_share[k] = noise_power / (std::norm(response[k]) + noise_power) / shape.size();
    }
    return solve_toeplitz(precise_inverse_dft(noise_share, shape.padding));
}

} // namespace

canceller::canceller(geometry shape, const std::vector<cd>& response, double noise_power)
    : canceller(shape, response, noise_power, invert_core(shape, response, noise_power))
{
}

canceller::canceller(geometry shape,
                     const std::vector<cd>& response,
                     double noise_power,
                     const std::vector<cd>& inverse_column)
    : d_shape(shape),
      d_noise_power(noise_power),
      d_main_diagonal(shape.size()),
      d_generators{ std::vector<cd>(shape.size()), std::vector<cd>(shape.size()) },
      d_direct(shape.size()),
      d_weights(shape.size()),
      d_core(inverse_column),
      d_dft(shape.size()),
      d_frequency(shape.size()),
      d_time(shape.size())
{
    const int size = shape.size();
    std::vector<cd> ramped(inverse_column);
    for (int n = 0; n < shape.padding; ++n) {
        ramped[n] *= shape.padding - 2 * n;
    }
    const std::vector<cd> polynomial = precise_dft(inverse_column, size);
    const std::vector<cd> slope = precise_dft(ramped, size);
    const double unitary = 1 / std::sqrt(size);
    const double normal = 1 / std::sqrt(inverse_column[0].real());
    for (int k = 0; k < size; ++k) {
        const double direct = 1 / (std::norm(response[k]) + noise_power);
        const cd weight = response[k] * (direct * unitary);
        const double kernel = (std::conj(polynomial[k]) * slope[k]).real();
        d_direct[k] = direct;
        d_weights[k] = cf(weight);
        d_main_diagonal[k] = direct + std::norm(weight * normal) * kernel;
        d_generators[0][k] = weight * normal * polynomial[k];
        d_generators[1][k] = weight * normal * std::conj(polynomial[k]);
    }
}

void canceller::whiten(const cf* spectrum, cf* whitened)
{
    const int size = d_shape.size();
    cf* frequency = d_frequency.data();
    volk_32fc_x2_multiply_conjugate_32fc(frequency, spectrum, d_weights.data(), size);
    d_dft.inverse(frequency, d_time.data());
    std::fill_n(d_time.begin(), d_shape.subcarriers, cf());
    d_core.apply_in_place(d_time.data() + d_shape.subcarriers);
    d_dft.forward(d_time.data(), frequency);
    volk_32fc_x2_multiply_32fc(frequency, frequency, d_weights.data(), size);
    // Not VOLK: its complex-by-real product leaves the thread flushing subnormals to zero.
    for (int k = 0; k < size; ++k) {
        whitened[k] = spectrum[k] * d_direct[k] + frequency[k];
    }
}

void canceller::diagonal(int offset, int first_bin, int count, cd* entries) const
{
    const int size = d_shape.size();
    const auto next = [size](int bin) { return bin + 1 == size ? 0 : bin + 1; };
    int row = first_bin % size, column = (first_bin + offset) % size;
    if (row == column) {
        for (int i = 0; i < count; ++i, row = next(row)) {
            entries[i] = d_main_diagonal[row];
        }
        return;
    }
    const double angle = two_pi * offset / size;
    const cd second = 1.0 / (1.0 - std::polar(1.0, angle));
    const cd first = second * std::polar(1.0, -angle * d_shape.padding);
    for (int i = 0; i < count; ++i, row = next(row), column = next(column)) {
        entries[i] = first * d_generators[0][row] * std::conj(d_generators[0][column]) -
                     second * d_generators[1][row] * std::conj(d_generators[1][column]);
    }
}

std::vector<cd> canceller::gram(support run) const
{
    const size_t order = run.tones;
    std::vector<cd> matrix(order * order), entries(order);
    for (size_t offset = 0; offset < order; ++offset) {
        diagonal(offset, run.first_bin, order - offset, entries.data());
        for (size_t row = 0; row + offset < order; ++row) {
            matrix[row * order + row + offset] = entries[row];
            matrix[(row + offset) * order + row] = std::conj(entries[row]);
        }
    }
    return matrix;
}

} // namespace gr::nbiot::zp
