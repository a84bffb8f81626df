// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/summed_spectra.h"

#include "dsp/lte/residual.h"

#include <functional>

namespace gr::nbiot::lte {
namespace {

//! The most that the constants may be, over the power of the rows that are read. That leaves a
//! double as exact as a float.
constexpr double greatest_offset = 1e6;

} // namespace

void summed_spectra::cover(const residual& carrier, span rows, span bins)
{
    if (bins.first < d_bins.first || bins.end > d_bins.end || rows.end - rows.first > d_mask) {
        d_bins = { std::min(bins.first, d_bins.first), std::max(bins.end, d_bins.end) };
        while (d_mask < rows.end - rows.first) {
            d_mask = 2 * d_mask + 1;
        }
        restart(rows.first);
    }
    if (d_rows.end < std::max(rows.first, d_rows.first) || d_rows.first > rows.end) {
        restart(rows.first);
    }
    extend(carrier, rows);
    const double before = (*this)[rows.first][d_bins.end - 1];
    if (std::abs(before) > greatest_offset * ((*this)[rows.end][d_bins.end - 1] - before)) {
        restart(rows.first);
        extend(carrier, rows);
    }
}

void summed_spectra::restart(int64_t row)
{
    d_origin = row;
    d_rows = { row, row };
    d_values.resize(std::max<std::size_t>(d_values.size(), d_bins.end));
    std::fill_n(d_values.begin(), d_bins.end, 0);
}

void summed_spectra::extend(const residual& carrier, span rows)
{
    const int64_t width = d_bins.end - d_bins.first;
    // The ring grows only as far as it is used.
    const int64_t used = rows.first < d_origin ? d_mask : std::min(rows.end - d_origin, d_mask);
    d_values.resize(std::max<std::size_t>(d_values.size(), used * width + d_bins.end));
    const auto step = [&](int64_t from, int64_t to, auto operation) {
        static const residual::cumulative_spectrum silence{};
        const auto* spectrum = carrier.spectrum(std::min(from, to));
        const double* known = (*this)[from] + d_bins.first;
        std::transform(known,
                       known + width,
                       (spectrum ? *spectrum : silence).data() + d_bins.first,
                       const_cast<double*>((*this)[to]) + d_bins.first,
                       operation);
    };
    for (; d_rows.first > rows.first; --d_rows.first) {
        step(d_rows.first, d_rows.first - 1, std::minus<double>());
    }
    d_rows.end = std::min(d_rows.end, d_rows.first + d_mask);
    for (; d_rows.end < rows.end; ++d_rows.end) {
        step(d_rows.end, d_rows.end + 1, std::plus<double>());
    }
    d_rows.first = std::max(d_rows.first, d_rows.end - d_mask);
}

} // namespace gr::nbiot::lte
