// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/nbiot/api.h>

#include <optional>
#include <string>
#include <vector>

namespace gr::nbiot {

/*!
 * \brief Takes NB-IoT carriers out of an LTE uplink.
 *
 * It finds LTE's symbols, keeps the carrier's bins of an FFT aligned to them, and subtracts any
 * phone that lies there. With no LTE it only filters. The input is complex samples at any rate and
 * scale. The output is each watched carrier at 480 ksps, in segments of about 40 ms in which
 * several carriers take turns. Each antenna has an input and an output.
 *
 * A `gap` tag on any input gives the samples missing before its own, or 0 if that is unknown. No
 * tag passes through. The first sample of each segment has these, on the first output:
 *
 * - `segment`: the tuple (prb, centre_hz, origin, sample_rate, start, length, last, windows).
 * - `place`: the tuple (leeway_hz, assumed, lte_prbs, lte_centre_hz).
 * - `noise`: a c32vector, the covariance of what is left in one 15 kHz bin, row by row.
 * - `window_noise`: the same for each of the windows, if there are any.
 *
 * python/nbiot/lte/types.py describes the fields.
 */
class NBIOT_API prb_canceller : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<prb_canceller>;

    struct findings {
        bool lte_found;
        std::optional<std::vector<int>> watched_prbs; //!< only if `lte_prbs` is given
        int64_t gaps;
        std::vector<std::string> warnings;
        int64_t lte_subframes_on_prb;
        std::optional<double> lte_cancelled_db; //!< in those subframes
    };

    //! A carrier and six subcarriers on either side.
    struct carrier_spectrogram {
        std::optional<int> prb;
        double centre_hz;
        std::vector<int64_t> samples; //!< the input's sample at which each row begins
        std::vector<float> powers;    //!< each row: 24 before cancelling, then 24 after
    };

    /*!
     * Throws std::invalid_argument if the arguments are impossible.
     *
     * \param sample_rate of the input, in Hz
     * \param offset      in Hz, the NB-IoT carrier's centre; or with `lte_prbs` or `prb`, the LTE
     * carrier's. If not given, it is searched for.
     * \param lte_prbs    the LTE carrier's width
     * \param prb         NB-IoT's; if not given, those where it may be and the guard bands are
     * watched
     * \param max_cfo     in Hz, how far off in frequency the signals may be; 50 kHz if not given
     * \param cancel      false leaves LTE in, for comparison
     * \param spectrogram whether to keep what spectrograms() returns
     * \param antennas    1 to 8
     */
    static sptr make(double sample_rate,
                     std::optional<double> offset = {},
                     std::optional<int> lte_prbs = {},
                     std::optional<int> prb = {},
                     std::optional<double> max_cfo = {},
                     bool cancel = true,
                     bool spectrogram = false,
                     int antennas = 1);

    virtual bool cancel() const = 0;
    virtual void set_cancel(bool cancel) = 0;
    virtual findings summary() const = 0;
    virtual std::vector<carrier_spectrogram> spectrograms() const = 0;
};

} // namespace gr::nbiot
