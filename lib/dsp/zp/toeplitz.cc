// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/toeplitz.h"

#include <volk/volk.h>

#include <algorithm>
#include <stdexcept>

namespace gr::nbiot::zp {

std::vector<cd> solve_toeplitz(const std::vector<cd>& column, const std::vector<cd>& right)
{
    const int order = column.size();
    std::vector<cd> predictor(order), solution(right.size());
    const auto row_times = [&](int row, const std::vector<cd>& values) {
        cd sum = 0;
        for (int i = 0; i < row; ++i) {
            sum += column[row - i] * values[i];
        }
        return sum;
    };

    predictor[0] = 1;
    double error = column[0].real();
    for (int n = 0; n < order; ++n) {
        const cd reflection = -row_times(n, predictor) / error;
        for (int low = 0, high = n; low <= high; ++low, --high) {
            const cd front = predictor[low], back = predictor[high];
            predictor[low] = front + reflection * std::conj(back);
            predictor[high] = back + reflection * std::conj(front);
        }
        error *= 1 - std::norm(reflection);
        if (!(error > 0)) {
            throw std::domain_error("the Toeplitz matrix is not positive definite");
        }
        if (!right.empty()) {
            const cd step = (right[n] - row_times(n, solution)) / error;
            for (int i = 0; i <= n; ++i) {
                solution[i] += step * std::conj(predictor[n - i]);
            }
        }
    }
    for (cd& value : predictor) {
        value /= error;
    }
    return right.empty() ? predictor : solution;
}

toeplitz_inverse::toeplitz_inverse(const std::vector<cd>& first_column)
    : d_order(first_column.size()),
      d_size(quick_dft_size(2 * d_order - 1)),
      d_dft(d_size),
      d_input(d_size),
      d_time(d_size)
{
    std::vector<cd> columns[2] = { first_column, std::vector<cd>(d_order) };
    for (int i = 1; i < d_order; ++i) {
        columns[1][i] = std::conj(first_column[d_order - i]);
    }
    const double scale = 1 / (d_size * std::sqrt(first_column[0].real()));
    for (int term = 0; term < 2; ++term) {
        for (const cd value : precise_dft(columns[term], d_size)) {
            d_factors[term].emplace_back(value * scale);
        }
        d_terms[term].resize(d_size);
    }
}

void toeplitz_inverse::apply_in_place(cf* values)
{
    const auto transform_head = [&](buffer& spectrum) {
        std::fill(d_time.begin() + d_order, d_time.end(), cf());
        d_dft.forward(d_time.data(), spectrum.data());
    };
    std::copy_n(values, d_order, d_time.begin());
    transform_head(d_input);
    for (int term = 0; term < 2; ++term) {
        cf* product = d_terms[term].data();
        const cf* factor = d_factors[term].data();
        volk_32fc_x2_multiply_conjugate_32fc(product, d_input.data(), factor, d_size);
        d_dft.inverse(product, d_time.data());
        transform_head(d_terms[term]);
        volk_32fc_x2_multiply_32fc(product, product, factor, d_size);
    }
    for (int k = 0; k < d_size; ++k) {
        d_terms[0][k] -= d_terms[1][k];
    }
    d_dft.inverse(d_terms[0].data(), d_time.data());
    std::copy_n(d_time.begin(), d_order, values);
}

} // namespace gr::nbiot::zp
