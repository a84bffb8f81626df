// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/cancel/cancellers.h"
#include "dsp/lte/cancel/occupancy.h"
#include "dsp/lte/frontend/fine_sync.h"
#include "dsp/lte/frontend/iq_image.h"
#include "dsp/lte/frontend/spectrogram.h"

#include <atomic>
#include <map>
#include <mutex>
#include <set>
#include <string>

namespace gr::nbiot::lte::frontend {

struct summary {
    bool lte_found;
    std::optional<std::vector<int>> watched_prbs; //!< only if the LTE carrier's width is given
    int64_t gaps;
    std::vector<std::string> warnings;
    int64_t lte_subframes_on_prb;
    std::optional<double> lte_cancelled_db;
};

/*!
 * The whole front end: conditioner, prefix and fine sync, IQ correction, the aligned FFT, and a
 * canceller for each watched carrier. It feeds forward only, and how its input is cut changes
 * nothing. Any thread may call any method.
 */
class pipeline
{
public:
    pipeline(const carrier_settings& settings, bool cancel, bool keep_spectrograms);

    //! The samples have shape (antennas, count).
    std::vector<prb_signal> feed(const sample* samples, std::ptrdiff_t count);
    //! So many samples are missing here, or 0 if that is unknown. Every spell ends.
    std::vector<prb_signal> gap(int64_t missing);
    //! The stream has ended.
    std::vector<prb_signal> flush();

    summary summarise() const;
    std::vector<spectrogram> spectrograms() const;

    const band layout;
    std::atomic<bool> cancel;

private:
    struct watch {
        int64_t end, last_seen;
        float rank;
        Eigen::MatrixXcf noise;
        std::optional<prb_filter> filter;
    };

    using subtractions = std::map<int, pusch::subtraction>; //!< by lowest subcarrier

    void process(const input_block& raw);
    void update_watches(std::vector<sighting> seen, int64_t now);
    void send(int lowest, prb_signal signal);
    void close(int lowest);
    std::vector<prb_signal> restart(int64_t missing);
    void record(const input_block& block,
                const fft_windows& windows,
                bool cancelling,
                const subtractions& lte);
    void look_under_phones(const pusch::slot_map& map, std::vector<sighting>& seen) const;
    std::optional<int> prb_of(int lowest) const;
    int64_t sample_at(double time) const;

    mutable std::mutex d_mutex;
    conditioner d_conditioner;
    prefix_sync d_prefix_sync{ layout };
    fine_sync d_fine_sync{ layout };
    iq_corrector d_iq{ layout };
    occupancy d_occupancy{ layout };
    std::map<int, watch> d_watches; //!< by lowest subcarrier
    std::optional<std::map<int, spectrogram_recorder>> d_spectrograms;
    std::vector<prb_signal> d_output;
    std::set<int> d_ever_watched;
    pusch::overlap_meter d_overlap;
    bool d_lte_found = false;
    int64_t d_samples = 0, d_origin = 0, d_gaps = 0, d_jumps = 0, d_first_jump = 0;
    double d_missing = 0;
};

} // namespace gr::nbiot::lte::frontend
