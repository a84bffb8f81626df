// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/bands.h"
#include "dsp/lte/baseband.h"
#include "dsp/zp/dft.h"

namespace gr::nbiot::lte {

//! The map's running sums start afresh every so many rows, so that a change spoils few of them.
constexpr int page_rows = 64;

//! The mean level over any part of a range of rows. Valid until the map is next told of a change.
class level_sums
{
public:
    //! The rows may be fractions, and must lie within the range.
    float mean(int column, double first, double end) const
    {
        return float((place_of(end)[column] - place_of(first)[column]) / (end - first)) + tiny;
    }

    //! The same for the first `count` columns.
    void means(double first, double end, int count, float* levels) const;

    const span rows;

private:
    friend class energy_map;

    //! The sums up to a row.
    struct place {
        const double *earlier_pages, *below, *above;
        double part;

        double operator[](int column) const
        {
            return earlier_pages[column] + (below[column] + part * (above[column] - below[column]));
        }
    };

    level_sums(span rows, int columns, int stride);

    place place_of(double row) const
    {
        const double offset = row - d_first_row;
        const auto index = std::size_t(std::ptrdiff_t(offset)), page = index / page_rows;
        const double* below = d_pages[page] + index % page_rows * d_stride;
        return { &d_earlier_pages[page * d_columns],
                 below,
                 below + d_stride,
                 offset - std::ptrdiff_t(index) };
    }

    double d_first_row;
    int d_columns, d_stride;
    std::vector<const double*> d_pages;
    std::vector<double> d_earlier_pages;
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
    struct page {
        std::vector<double> sums; //!< before each row and after the last; empty until needed
        int measured = 0;         //!< rows, from the first
        uint64_t changed = 0;     //!< a bit for each of them that is out of date
    };

    //! A page's sums, good for its first so many rows.
    const double* page_sums(int64_t number, int rows);
    //! Sums a page again, up to this row, measuring the rows that `due` marks.
    void update(page& own, int64_t first_row, uint64_t due, int end);
    //! Fills `d_levels` for a batch of rows.
    void measure(int64_t first_row, unsigned due);

    const baseband& d_carrier;
    std::vector<const band_filter*> d_filters;
    zp::dft d_dft;
    zp::buffer d_in, d_out;
    std::vector<float> d_powers, d_levels; //!< (bins, batch) and (batch, filters)
    int64_t d_first_page;
    std::deque<page> d_pages;
    std::vector<double> d_silence, d_outdated;
};

} // namespace gr::nbiot::lte
