// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/summed_spectra.h"
#include "dsp/zp/dft.h"

#include <Eigen/Core>

#include <array>
#include <deque>
#include <memory>
#include <vector>

namespace gr::nbiot::lte {

constexpr int max_antennas = 8;

//! A value for each antenna, or for each pair.
using antenna_vector = Eigen::Matrix<sample, Eigen::Dynamic, 1, Eigen::DontAlign, max_antennas>;
using antenna_matrix = Eigen::
    Matrix<sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::DontAlign, max_antennas, max_antennas>;

//! A run of samples, and its gain on each antenna.
struct waveform {
    int64_t first;
    std::vector<sample> samples;
    antenna_vector gains;
};

//! A span of constant noise covariance R. It is valid until the residual forgets it.
struct noise_span {
    span range;
    const antenna_matrix& precision; //!< R⁻¹
    float gain;                      //!< by which the whitened samples are scaled besides
};

/*!
 * One carrier, less the bursts that have been subtracted. What it does not hold reads as zero.
 *
 * With R the noise covariance at each time, detection reads the whitened branches R^(−1/2)·x.
 * Demodulation reads aᴴR⁻¹x for a burst's spatial signature a, which rejects interference and gives
 * each sample the weight that it deserves. R is counted in units of the quiet times' noise.
 *
 * A burst that runs through a quiet span between noisy ones would tower there over the rest of
 * itself. So a span's gain keeps its whitened power within 6 dB of the noise, as far as the
 * noisiest span near it would.
 */
class residual
{
public:
    //! Power below each 2 kHz bin of a row's DFT, from −240 kHz, summed over the whitened branches.
    //! Row n is the half millisecond from time 240·n.
    using cumulative_spectrum = std::array<float, wide_slot_size + 1>;

    residual(int antennas, int64_t start);

    //! `samples` is (antennas, count), and `windows` is null where no LTE was cancelled. `noise`
    //! holds one covariance for all, whose level is not used, or else one for each window.
    void append(const sample* samples,
                int64_t count,
                const std::vector<window>* windows,
                const std::vector<antenna_matrix>& noise,
                bool for_each_window);
    //! No more samples will come.
    void close();
    void forget_before(int64_t time);
    void add(const waveform& replica, float gain);

    int antennas() const { return d_antennas; }
    int64_t start() const { return d_start; }
    int64_t end() const { return d_end; }
    //! The power in a 15 kHz bin of the whitened noise, if the front end has told it.
    float noise_unit() const { return d_noise_unit; }
    //! Whether the samples before this time have arrived, or never will.
    bool holds(int64_t end) const { return d_closed || end <= d_end; }

    void read_antenna(span range, int antenna, sample* out) const;
    void read_whitened(span range, int branch, sample* out) const;
    void read_combined(span range, const antenna_vector& signature, sample* out) const;
    //! Those that meet the range, timed from its start. None if R is 1.
    std::vector<noise_span> noise_spans(span range) const;
    //! Whitened samples without a copy, if so many lie together; or else null.
    const sample* in_place(int64_t first, int count, int branch) const;
    //! Null for a row that is not held.
    const cumulative_spectrum* spectrum(int64_t row) const
    {
        const uint64_t index = row - d_first_row;
        return row < d_end_row && row >= d_first_row
                   ? &(*d_spectra[index / page_rows])[index % page_rows]
                   : nullptr;
    }
    //! Valid until the next call in this thread.
    const summed_spectra& summed(span rows, span bins) const;

    //! LTE's windows that lie within the range, timed from its start.
    std::vector<window> windows(span range) const;
    //! The parts of the range in which nothing was cancelled, timed from its start.
    std::vector<span> filtered(span range) const;

private:
    static constexpr int64_t chunk_size = 1 << 13, page_rows = 32;

    using page = std::array<cumulative_spectrum, page_rows>;

    //! A column of `chunk_size` for each antenna, and then for each whitened branch.
    struct chunk {
        Eigen::MatrixXcf columns;
        bool is_white; //!< whether R is 1 throughout. The one antenna is then the branch.
    };

    //! A `noise_span` as it is kept.
    struct piece {
        span range;
        antenna_matrix whitener, precision; //!< R^(−1/2) and R⁻¹
        float gain;
    };

    //! Calls visit(chunk, index in it, index in the range, count) for what is held of the range.
    template <typename Visitor>
    void for_each_part(span range, Visitor visit) const;
    //! Σ weight × antenna, with the weights that `weights_of` makes of each span.
    template <typename Weights>
    void read_weighted(span range, Weights weights_of, sample* out) const;
    int whitened_column(const chunk& own, int branch) const
    {
        return own.is_white ? 0 : d_antennas + branch;
    }
    void read(span range, int index, bool whitened, sample* out) const;
    std::deque<piece>::const_iterator first_piece(span range) const;
    void whiten(const std::vector<std::pair<span, antenna_matrix>>& noise, bool with_level);
    //! Brings the whitened branches and the spectra up to date.
    void renew(span range);
    void add_rows(int64_t end);
    void measure(span rows);

    int d_antennas;
    int64_t d_start, d_first, d_end, d_first_row, d_end_row;
    bool d_closed = false;
    float d_noise_unit = INFINITY;
    std::deque<chunk> d_chunks;
    std::deque<piece> d_pieces; //!< R is 1 elsewhere
    std::deque<span> d_filtered;
    std::deque<window> d_windows;
    std::vector<std::unique_ptr<page>> d_spectra;
    mutable summed_spectra d_summed;
    zp::dft d_dft;
    zp::buffer d_row, d_bins;
};

inline int64_t row_of(double time) { return int64_t(std::floor(time / wide_slot_size)); }

} // namespace gr::nbiot::lte
