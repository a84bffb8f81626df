// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

namespace gr::nbiot::lte::frontend {

//! A carrier and six subcarriers on either side, in an ordinary spectrum and in LTE's FFT.
struct spectrogram {
    static constexpr int columns = 24;

    std::optional<int> prb;
    double centre_hz;
    std::vector<int64_t> samples; //!< the recording's sample at which each row begins
    std::vector<float> powers;    //!< (rows, 2, 24)
};

//! Starts with a row for each symbol, and merges pairs of rows whenever there are too many.
class spectrogram_recorder
{
public:
    //! One symbol: its place in the recording, 24 powers before cancelling, and 24 after.
    void add(int64_t sample, const float* powers);
    spectrogram result(std::optional<int> prb, double centre_hz) const;
    //! The last 400 ms, with a row for each symbol.
    spectrogram latest(std::optional<int> prb, double centre_hz) const;

private:
    int64_t d_symbols = 0, d_symbols_a_row = 1;
    std::vector<int64_t> d_samples;
    std::vector<double> d_sums;
    std::deque<std::pair<int64_t, std::array<float, 2 * spectrogram::columns>>> d_latest;
};

} // namespace gr::nbiot::lte::frontend
