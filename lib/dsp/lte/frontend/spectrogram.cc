// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/spectrogram.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {

constexpr int most_rows = 4096, row_size = 2 * spectrogram::columns;
constexpr size_t latest_symbols = 400 * 14;

void spectrogram_recorder::add(int64_t sample, const float* powers)
{
    if (d_symbols == most_rows * d_symbols_a_row) {
        for (int index = 0; index < most_rows / 2 * row_size; ++index) {
            const int row = index / row_size, from = index + row * row_size;
            d_sums[index] = d_sums[from] + d_sums[from + row_size];
        }
        for (int row = 0; row < most_rows / 2; ++row) {
            d_samples[row] = d_samples[2 * row];
        }
        d_samples.resize(most_rows / 2);
        d_sums.resize(most_rows / 2 * row_size);
        d_symbols_a_row *= 2;
    }
    if (d_symbols++ % d_symbols_a_row == 0) {
        d_samples.push_back(std::max<int64_t>(sample, 0));
        d_sums.resize(d_sums.size() + row_size);
    }
    const auto row = d_sums.end() - row_size;
    std::transform(row, d_sums.end(), powers, row, [](double sum, float own) { return sum + own; });

    if (d_latest.size() == latest_symbols) {
        d_latest.pop_front();
    }
    d_latest.emplace_back().first = std::max<int64_t>(sample, 0);
    std::copy_n(powers, row_size, d_latest.back().second.begin());
}

spectrogram spectrogram_recorder::latest(std::optional<int> prb, double centre_hz) const
{
    spectrogram rows{ prb, centre_hz, {}, {} };
    for (const auto& [sample, powers] : d_latest) {
        rows.samples.push_back(sample);
        rows.powers.insert(rows.powers.end(), powers.begin(), powers.end());
    }
    return rows;
}

spectrogram spectrogram_recorder::result(std::optional<int> prb, double centre_hz) const
{
    std::vector<float> means(d_sums.size());
    for (size_t index = 0; index < means.size(); ++index) {
        const int64_t left = d_symbols - index / row_size * d_symbols_a_row;
        means[index] = d_sums[index] / std::min(left, d_symbols_a_row);
    }
    return { prb, centre_hz, d_samples, means };
}

} // namespace gr::nbiot::lte::frontend
