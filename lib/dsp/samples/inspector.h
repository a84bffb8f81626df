// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>

namespace gr::nbiot::samples {

//! Counts what is wrong with a stream's samples. The counts do not depend on how it is cut.
class inspector
{
public:
    //! Fewer zeros in a row than this are ordinary in a weak signal of few bits.
    static constexpr int64_t shortest_zero_run = 64;

    //! Counts these samples, and sets those that are not finite to zero.
    void clean(std::complex<float>* samples, size_t count);

    int64_t samples() const { return d_samples; }
    int64_t non_finite() const { return d_non_finite; }
    //! Samples in runs of zeros.
    int64_t zeros() const { return d_zeros + (d_zero_run >= shortest_zero_run ? d_zero_run : 0); }
    //! I and Q values equal to the highest or the lowest of the stream, as clipped ones are.
    int64_t at_extremes() const { return d_highest.hits() + d_lowest.hits(); }

private:
    //! The largest of some values, and how often it came.
    struct extreme {
        float value = 0;
        int64_t count = 0;

        int64_t hits() const { return value > 0 ? count : 0; }
    };

    void count_zero_runs(const std::complex<float>* samples, size_t count);
    void clean_block(std::complex<float>* samples, size_t count);

    int64_t d_samples = 0, d_non_finite = 0, d_zeros = 0, d_zero_run = 0;
    extreme d_highest, d_lowest; //!< the lowest is kept negated
};

} // namespace gr::nbiot::samples
