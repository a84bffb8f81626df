// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <algorithm>
#include <vector>

namespace gr::nbiot::lte {

class residual;

/*!
 * A summed-area table of a residual's spectra: the power before each row and below each bin, plus a
 * constant for each bin. The searches of one round read much the same rows, so it is kept in a ring
 * and only extended.
 */
class summed_spectra
{
public:
    //! Makes it hold these bins, from the first row to the end one inclusive.
    void cover(const residual& carrier, span rows, span bins);
    //! The spectra from this row on have changed.
    void forget_from(int64_t row) { d_rows.end = std::min(d_rows.end, row); }

    //! By bin. Only those that it holds may be read.
    const double* operator[](int64_t row) const
    {
        return &d_values[((row - d_origin) & d_mask) * (d_bins.end - d_bins.first)];
    }

private:
    void restart(int64_t row);
    void extend(const residual& carrier, span rows);

    std::vector<double> d_values; //!< rows overlap where `d_bins` does not reach
    span d_rows{ 0, -1 }, d_bins{ wide_slot_size, 0 };
    int64_t d_origin = 0, d_mask = 0;
};

} // namespace gr::nbiot::lte
