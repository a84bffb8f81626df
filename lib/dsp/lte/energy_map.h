// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/bands.h"
#include "dsp/lte/baseband.h"
#include "dsp/zp/dft.h"

namespace gr::nbiot::lte {

//! Running sums of the levels over a range of rows, for the mean over any part of it.
class level_sums
{
public:
    level_sums(span rows, int columns);

    //! The rows may be fractions, and must lie within the range.
    float mean(int column, double first, double end) const
    {
        return float((at(column, end) - at(column, first)) / (end - first)) + tiny;
    }

    const span rows;

private:
    friend class energy_map;

    double at(int column, double row) const
    {
        const auto index = std::ptrdiff_t(row - rows.first);
        const double* sum = &d_sums[index * d_columns + column];
        return sum[0] + (row - rows.first - index) * (sum[d_columns] - sum[0]);
    }

    int d_columns;
    std::unique_ptr<double[]> d_sums;
};

//! A carrier's power through some filters. Row n is the half millisecond from time 240·n.
class energy_map
{
public:
    energy_map(const baseband& carrier, std::vector<const band_filter*> filters);

    //! Of `count` filters from `first`. Rows are measured when first needed.
    level_sums sums(span rows, int first, int count);

    //! The carrier has changed in these rows.
    void remeasure(span rows);
    void forget_before(int64_t row);

private:
    const float* levels(int64_t row);

    const baseband& d_carrier;
    std::vector<const band_filter*> d_filters;
    zp::dft d_dft;
    zp::buffer d_in, d_out;
    int64_t d_first_row;
    std::deque<std::vector<float>> d_rows; //!< empty until measured
    std::vector<float> d_silence;
};

} // namespace gr::nbiot::lte
