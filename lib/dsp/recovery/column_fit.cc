// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/recovery/column_fit.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::recovery {
namespace {

//! Of a column's energy: less than this outside the others' span is lost in single precision.
constexpr double min_new_energy = 1e-6;

} // namespace

column_fit::column_fit(int bins, int padding)
    : d_bins(bins), d_gram(2 * bins, 1), d_centring(bins, 1)
{
    // Three phasors advance once for each column, in place of three sines.
    const double angle = M_PI / bins, middle_row = bins - (padding + 1) / 2.0;
    const auto slow_step = std::polar(1.0, angle), fast_step = std::polar(1.0, angle * padding),
               centring_step = std::polar(1.0, 2 * angle * middle_row);
    std::complex<double> slow = 1, fast = 1, centring = 1;
    for (int d = 1; d < bins; d++) {
        slow *= slow_step;
        fast *= fast_step;
        d_centring[d] = centring *= centring_step;
        d_gram[bins + d] = d_gram[bins - d] = fast.imag() / (padding * slow.imag());
    }
}

double column_fit::fit(const int* columns, int count, double ridge)
{
    d_last = ridge != 0;
    auto& [known, last_ridge, last_columns, factor, whitened] = d_fits[d_last];
    const int shared = ridge == last_ridge ? std::min(count, known) : 0;
    const int kept = std::mismatch(columns, columns + shared, last_columns.begin()).first - columns;
    known = count;
    last_ridge = ridge;
    for (int i = kept; i < count; i++) {
        last_columns[i] = columns[i];
        auto& row = factor[i];
        double new_energy = 1 + ridge;
        std::complex<double> new_correlation = correlation(columns[i]);
        for (int j = 0; j < i; j++) {
            double product = d_gram[d_bins + columns[i] - columns[j]];
            for (int k = 0; k < j; k++) {
                product -= row[k] * factor[j][k];
            }
            row[j] = product * factor[j][j];
            new_energy -= row[j] * row[j];
            new_correlation -= row[j] * whitened[j];
        }
        row[i] = new_energy > min_new_energy ? 1 / std::sqrt(new_energy) : 0;
        whitened[i] = new_correlation * row[i];
    }
    double explained = 0;
    for (int i = 0; i < count; i++) {
        explained += std::norm(whitened[i]);
    }
    return explained;
}

const std::complex<double>* column_fit::weights()
{
    const factored& last = d_fits[d_last];
    for (int i = last.count - 1; i >= 0; i--) {
        std::complex<double> weight = last.whitened[i];
        for (int j = i + 1; j < last.count; j++) {
            weight -= last.factor[j][i] * d_weights[j];
        }
        d_weights[i] = weight * last.factor[i][i];
    }
    return d_weights.data();
}

} // namespace gr::nbiot::recovery
