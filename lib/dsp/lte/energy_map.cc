// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/energy_map.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace gr::nbiot::lte {

level_sums::level_sums(span rows, int columns)
    : rows(rows), d_columns(columns), d_sums(new double[(rows.end - rows.first + 2) * columns])
{
    std::fill_n(&d_sums[0], columns, 0);
    std::fill_n(&d_sums[(rows.end - rows.first + 1) * columns], columns, 0);
}

energy_map::energy_map(const baseband& carrier, std::vector<const band_filter*> filters)
    : d_carrier(carrier),
      d_filters(std::move(filters)),
      d_dft(wide_slot_size),
      d_in(wide_slot_size),
      d_out(wide_slot_size),
      d_first_row(carrier.start() / wide_slot_size - 1),
      d_silence(d_filters.size())
{
}

level_sums energy_map::sums(span rows, int first, int count)
{
    level_sums result(rows, count);
    double* sums = result.d_sums.get();
    for (int64_t row = rows.first; row < rows.end; ++row, sums += count) {
        const float* own = levels(row) + first;
        std::transform(sums, sums + count, own, sums + count, std::plus<>());
    }
    return result;
}

void energy_map::remeasure(span rows)
{
    const int64_t end = std::min<int64_t>(rows.end - d_first_row, d_rows.size());
    for (int64_t index = std::max<int64_t>(rows.first - d_first_row, 0); index < end; ++index) {
        d_rows[index].clear();
    }
}

void energy_map::forget_before(int64_t row)
{
    for (; d_first_row < row && !d_rows.empty(); ++d_first_row) {
        d_rows.pop_front();
    }
}

const float* energy_map::levels(int64_t row)
{
    const span times{ row * wide_slot_size, (row + 1) * wide_slot_size };
    if (row < d_first_row || times.first >= d_carrier.end()) {
        d_carrier.require(times.end);
        return d_silence.data();
    }
    d_rows.resize(std::max<std::size_t>(d_rows.size(), row - d_first_row + 1));
    std::vector<float>& own = d_rows[row - d_first_row];
    if (own.empty()) {
        d_carrier.read(times, d_in.data());
        d_dft.forward(d_in.data(), d_out.data());
        // From the most negative frequency, so that no filter wraps.
        constexpr int middle = wide_slot_size / 2;
        std::array<float, wide_slot_size> powers;
        for (int bin = 0; bin < middle; ++bin) {
            powers[bin] = power(d_out[middle + bin]);
            powers[middle + bin] = power(d_out[bin]);
        }
        own.resize(d_filters.size());
        std::transform(d_filters.begin(), d_filters.end(), own.begin(), [&](const auto* filter) {
            const auto& weights = filter->weights;
            return std::inner_product(
                weights.begin(), weights.end(), &powers[middle + filter->first_bin], 0.0f);
        });
    }
    return own.data();
}

} // namespace gr::nbiot::lte
