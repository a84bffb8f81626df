// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/residual.h"

namespace gr::nbiot::lte {

//! A range of frequencies in the residual's spectra.
class energy_band
{
public:
    energy_band(double centre, double width);

    //! From the power below each bin.
    template <typename Real>
    Real power_in(const Real* below) const
    {
        const auto at = [&](int bin, Real part) {
            return below[bin] + part * (below[bin + 1] - below[bin]);
        };
        return at(d_high, d_high_part) - at(d_low, d_low_part);
    }

    float width; //!< in cycles a sample
    float looks; //!< the independent powers that a row's level averages, in white noise

private:
    friend class energy_map;

    int d_low, d_high;
    float d_low_part, d_high_part;
};

//! A rise in a band's level at the start of a run of rows.
struct onset {
    float llr;   //!< of a step here, against a level that holds
    float level; //!< over the run
    float base;  //!< before the step
    int64_t row;
};

//! What the carrier's subcarriers show of the noise in a run of rows.
struct noise_floor {
    float level;      //!< 0 if unknown
    float least_base; //!< no onset there has a lower base
};

/*!
 * The level in any band over any rows of a range, from a summed-area table. A level is a power
 * density: white noise reads as its variance in every band.
 *
 * The mean of n looks at Gaussian noise is gamma distributed, so a step from level a (n looks) to
 * b (m looks) has the generalised LLR n·ln(c/a) + m·ln(c/b), where c is their pooled mean.
 */
class energy_map
{
public:
    //! `cfo` is the carrier's frequency error. Bands must lie within `whole`. A thread
    //! has one map at a time.
    energy_map(const residual& carrier, span rows, double cfo, const energy_band& whole);

    const energy_band& subcarrier(int index) const { return d_subcarriers[index]; }

    float level(const energy_band& band, int64_t first, int64_t end) const
    {
        const auto sum = float(band.power_in(sums(end)) - band.power_in(sums(first)));
        return std::max(sum / (band.width * int(end - first)), tiny);
    }

    //! The mean power below each bin over these rows, for `energy_band::power_in`.
    residual::cumulative_spectrum spectrum(int64_t first, int64_t end) const;

    //! The least level over the floor's `least_base` at which `onset_at` may pass.
    float least_ratio(const energy_band& band, int rows, float least_llr) const
    {
        return 1 + std::sqrt(2 * least_llr / (band.looks * d_antennas * rows));
    }

    static int runs_in(span starts, int hop)
    {
        return int(std::max<int64_t>(starts.end - starts.first + hop - 1, 0) / hop);
    }

    //! Of the runs that start `hop` rows apart. The level is that of the second to fifth quietest
    //! subcarriers, which six tones and one more leave alone.
    std::vector<noise_floor> floors(span starts, int hop, int rows) const;

    //! Whether a single tone's rise is no more than the sidelobes of what begins with it.
    bool is_a_sidelobe(double frequency, bool narrow, const onset& rise, int rows) const;

    //! Whether a rise in a 3.75 kHz band is only a part of a wider one.
    bool is_part_of_more(double centre, const onset& rise, int rows) const;

    //! How many rows before a run are read.
    static int lead(int rows) { return std::clamp(2 * rows, 16, 512); }

    //! The LLR is 0 unless the rise fills the run, and may be 0 if it is below `least_llr`.
    onset onset_at(
        const energy_band& band, int64_t row, int rows, noise_floor floor, float least_llr) const
    {
        const float high = level(band, row, row + rows);
        return could_pass(floor.least_base, high, band.looks * d_antennas * rows, least_llr)
                   ? step_at(band, row, rows, high, floor.level, least_llr)
                   : onset{ 0, high, high, row };
    }

    //! Whether the level over a run is above this one, by about this LLR.
    bool exceeds(const energy_band& band, int64_t row, int rows, float base, float llr) const
    {
        return could_pass(base, level(band, row, row + rows), band.looks * d_antennas * rows, llr);
    }

    //! How many times more the level varies within these rows than steady Gaussian noise's would.
    float dispersion(const energy_band& band, int64_t first, int rows) const;

    //! For a step between these levels at the start of each row and after the last: by how many
    //! nats it is less likely there than at the likeliest.
    std::vector<float> start_costs(const energy_band& band, span rows, const onset& rise) const;

    //! The geometric mean of adjacent 15 kHz tones' levels, over their arithmetic mean.
    float spectral_flatness(span rows, double centre, int tones) const;

private:
    //! The LLR is at most n·(ρ − 1)²/2 for a ratio ρ, which spares noise the logarithms.
    static bool could_pass(float low, float high, float looks, float llr)
    {
        return high > low && looks * (high - low) * (high - low) > 2 * llr * low * low;
    }

    using subcarrier_sums = std::array<double, max_tones>;

    //! Each subcarrier's power before this row.
    const subcarrier_sums& by_subcarrier(int64_t row) const;

    const double* sums(int64_t row) const
    {
        if (uint64_t(row - d_first_row) > d_rows) {
            outside_the_map();
        }
        return d_sums[row];
    }
    [[noreturn]] static void outside_the_map();
    onset step_at(const energy_band& band,
                  int64_t row,
                  int rows,
                  float high,
                  float floor,
                  float least_llr) const;

    std::vector<energy_band> d_subcarriers;
    int d_antennas;
    int64_t d_first_row, d_first_whole_row;
    uint64_t d_rows;
    span d_bins;
    const summed_spectra& d_sums;
    double d_cfo;
    //! Filled as they are asked for; `d_places` holds each row's index there, or −1.
    mutable std::vector<subcarrier_sums> d_subcarrier_sums;
    mutable std::vector<int> d_places;
};

} // namespace gr::nbiot::lte
