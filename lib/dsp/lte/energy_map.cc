// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/energy_map.h"

#include <Eigen/Core>

#include <algorithm>

namespace gr::nbiot::lte {
namespace {

//! Rows go through the filters side by side, so that the products vectorise.
constexpr int batch = 8;
constexpr int middle_bin = wide_slot_size / 2;

int64_t page_of(int64_t row) { return (row - (row < 0 ? page_rows - 1 : 0)) / page_rows; }

uint64_t rows_before(int64_t end)
{
    return end <= 0 ? 0 : end >= page_rows ? ~uint64_t{} : (uint64_t{ 1 } << end) - 1;
}

} // namespace

level_sums::level_sums(span rows, int columns, int stride)
    : rows(rows), d_first_row(page_of(rows.first) * page_rows), d_columns(columns), d_stride(stride)
{
}

void level_sums::means(double first, double end, int count, float* levels) const
{
    const place from = place_of(first), to = place_of(end);
    const double scale = 1 / (end - first);
    for (int column = 0; column < count; ++column) {
        levels[column] = float((to[column] - from[column]) * scale) + tiny;
    }
}

energy_map::energy_map(const baseband& carrier, std::vector<const band_filter*> filters)
    : d_carrier(carrier),
      d_filters(std::move(filters)),
      d_dft(wide_slot_size),
      d_in(wide_slot_size),
      d_out(wide_slot_size),
      d_powers(wide_slot_size * batch),
      d_levels(batch * d_filters.size()),
      d_first_page(page_of(carrier.start() / wide_slot_size - 1)),
      d_silence((page_rows + 1) * d_filters.size()),
      d_outdated(d_filters.size())
{
}

level_sums energy_map::sums(span rows, int first, int count)
{
    d_carrier.require(rows.end * wide_slot_size);
    level_sums result(rows, count, d_filters.size());
    const int64_t first_page = page_of(rows.first), pages = page_of(rows.end) - first_page + 1;
    result.d_pages.resize(pages);
    result.d_earlier_pages.resize(pages * count);
    double* earlier = result.d_earlier_pages.data();
    for (int64_t index = 0; index < pages; ++index, earlier += count) {
        const int64_t number = first_page + index;
        const int wanted = std::min<int64_t>(rows.end - number * page_rows, page_rows);
        result.d_pages[index] = page_sums(number, wanted) + first;
        if (index + 1 < pages) {
            const double* whole = result.d_pages[index] + page_rows * d_filters.size();
            std::transform(earlier, earlier + count, whole, earlier + count, std::plus<>());
        }
    }
    return result;
}

void energy_map::remeasure(span rows)
{
    int64_t first = d_first_page * page_rows;
    for (page& own : d_pages) {
        const int64_t end = std::min<int64_t>(rows.end - first, own.measured);
        own.changed |= rows_before(end) & ~rows_before(rows.first - first);
        first += page_rows;
    }
}

void energy_map::forget_before(int64_t row)
{
    for (; d_first_page < page_of(row) && !d_pages.empty(); ++d_first_page) {
        d_pages.pop_front();
    }
}

const double* energy_map::page_sums(int64_t number, int rows)
{
    const int64_t first_row = number * page_rows;
    if (number < d_first_page || first_row * wide_slot_size >= d_carrier.end()) {
        return d_silence.data();
    }
    d_pages.resize(std::max<std::size_t>(d_pages.size(), number - d_first_page + 1));
    page& own = d_pages[number - d_first_page];
    own.sums.resize(d_silence.size());
    if (const uint64_t due = own.changed | (rows_before(rows) & ~rows_before(own.measured))) {
        const int end = std::max(own.measured, rows);
        update(own, first_row, due, end);
        own.measured = end;
        own.changed = 0;
    }
    return own.sums.data();
}

void energy_map::update(page& own, int64_t first_row, uint64_t due, int end)
{
    const std::size_t columns = d_filters.size();
    const int first = __builtin_ctzll(due);
    double* sums = &own.sums[first * columns];
    std::copy_n(sums, columns, d_outdated.begin());
    for (int row = first; row < end; ++row, sums += columns) {
        const int lane = (row - first) % batch;
        if (const unsigned marked = due >> row & ((1 << batch) - 1); lane == 0 && marked) {
            measure(first_row + row, marked);
        }
        double* next = sums + columns;
        if (due >> row & 1) {
            std::copy_n(next, columns, d_outdated.begin());
            std::transform(sums, next, &d_levels[lane * columns], next, std::plus<>());
            continue;
        }
        for (std::size_t column = 0; column < columns; ++column) {
            const double level = next[column] - d_outdated[column];
            d_outdated[column] = next[column];
            next[column] = sums[column] + level;
        }
    }
}

void energy_map::measure(int64_t first_row, unsigned due)
{
    for (int lane = 0; lane < batch; ++lane) {
        if (due >> lane & 1) {
            const int64_t time = (first_row + lane) * wide_slot_size;
            d_carrier.read({ time, time + wide_slot_size }, d_in.data());
            d_dft.forward(d_in.data(), d_out.data());
            // From the most negative frequency, so that no filter wraps.
            for (int bin = 0; bin < middle_bin; ++bin) {
                d_powers[bin * batch + lane] = power(d_out[middle_bin + bin]);
                d_powers[(middle_bin + bin) * batch + lane] = power(d_out[bin]);
            }
        }
    }
    using lanes = Eigen::Array<float, batch, 1>;
    float* levels = d_levels.data();
    for (const band_filter* filter : d_filters) {
        const float* powers = &d_powers[(middle_bin + filter->first_bin) * batch];
        lanes sums = lanes::Zero();
        for (const float weight : filter->weights) {
            sums += weight * lanes::Map(powers);
            powers += batch;
        }
        for (int lane = 0; lane < batch; ++lane) {
            levels[lane * d_filters.size()] = sums[lane];
        }
        ++levels;
    }
}

} // namespace gr::nbiot::lte
