// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/aligned_fft.h"

namespace gr::nbiot::lte::frontend {

//! In Hz, in the recording.
struct frequency_span {
    double low, high;

    double middle() const { return (low + high) / 2; }
    double width() const { return high - low; }
    bool holds(double hz) const { return low <= hz && hz <= high; }
};

struct narrow_signal {
    frequency_span tones; //!< from the lowest to the highest
    bool clear;           //!< whether it stands out beyond doubt
};

/*!
 * A cheap look at the recording's whole band: a few tapered FFTs in each millisecond, at the
 * recording's own rate, with bins of 8 to 16 kHz.
 *
 * A narrow signal is 1, 3, 6 or 12 subcarriers whose mean power, over 2 to 16 ms or the whole look,
 * stands clear of the spectrum on both sides. So neither a wide signal nor its skirts is one.
 */
class spectrum_scan
{
public:
    explicit spectrum_scan(double sample_rate);

    //! About 40 ms of each antenna, in any scale and with any damage.
    void look(const std::vector<signal>& antennas);

    //! The clearest first. Unmodulated carriers, IQ images and harmonics are left out, and so is
    //! all within `ignored`.
    std::vector<narrow_signal> narrow_signals(frequency_span ignored);
    //! The middle of each 180 kHz that is loud in any millisecond.
    std::vector<double> loud_places() const;
    int loudest_antenna() const { return d_loudest; }

private:
    //! Of runs of bins. The spectrum closes on itself, so they may overhang it by half a turn.
    class circular_sums
    {
    public:
        explicit circular_sums(const Eigen::ArrayXf& powers = {});
        double operator()(int first, int count) const
        {
            return d_sums[d_half + first + count] - d_sums[d_half + first];
        }

    private:
        int d_half;
        std::vector<double> d_sums;
    };
    struct peak {
        int first, last, strongest;
        float level, excess, llr;
        bool clear;
    };

    std::vector<peak>
    peaks_in(const Eigen::ArrayXf& powers, int cells, frequency_span ignored) const;
    bool is_unmodulated(const peak& own) const;
    double frequency_hz(double bin) const { return (bin / d_size - 0.5) * d_rate; }
    int bins_in(double hz) const { return std::max<int>(std::lround(hz / d_rate * d_size), 1); }

    const double d_rate;
    const int d_size, d_windows; //!< of the FFT, and in a millisecond
    window_dft d_transform;
    std::vector<Eigen::MatrixXcf> d_spectra; //!< for each antenna, (bin, window)
    Eigen::ArrayXXf d_powers;                //!< (bin, millisecond)
    circular_sums d_usual;                   //!< over the whole look
    std::vector<int> d_spurs; //!< their bins, in the last look that was long enough to tell
    float d_noise = 0;
    int d_loudest = 0;
};

} // namespace gr::nbiot::lte::frontend
