// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/cancel/cancellers.h"
#include "dsp/lte/cancel/occupancy.h"
#include "dsp/lte/frontend/fine_sync.h"
#include "dsp/lte/frontend/iq_image.h"
#include "dsp/lte/frontend/spectrogram.h"

#include <atomic>
#include <map>
#include <set>

namespace gr::nbiot::lte::frontend {

//! What a recording's pipelines have found between them.
struct findings {
    struct picture {
        std::optional<int> prb;
        spectrogram_recorder rows;
    };

    bool lte_found = false;
    std::set<int> watched_prbs;
    pusch::overlap_meter overlap;
    int64_t jumps = 0, first_jump = 0;
    std::optional<std::map<double, picture>> spectrograms; //!< by centre, if they are kept
};

//! What a pipeline is for, beyond its band.
struct duty {
    //! As in `placing`, for its carriers that lie on no PRB of LTE's. One that was placed by its
    //! power alone is only filtered, since its 12 subcarriers are unknown.
    double leeway_hz;
    bool assumed;
    std::optional<int> kept = {}; //!< a carrier that is watched though it shows nothing
    bool spares_centre = false;   //!< whether another pipeline watches the carrier at 0 Hz
};

/*!
 * The stages for one place: conditioner, prefix and fine sync, IQ correction, the aligned FFT, and
 * a canceller for each watched carrier. It feeds forward only, and how its input is cut changes
 * nothing.
 */
class pipeline
{
public:
    pipeline(const band& layout,
             const duty& task,
             findings& found,
             const std::atomic<bool>& cancel);

    //! The next sample has this time. No earlier one may still be held.
    void start(int64_t time, int64_t origin);
    //! Goes on with those of the other's spells that it can watch, from where they have come to.
    void take_over(pipeline& other);
    void feed(const sample* samples, std::ptrdiff_t count, std::ptrdiff_t stride)
    {
        d_conditioner.feed(samples, count, stride);
    }
    //! Processes the samples that it holds.
    void drain() { d_conditioner.flush(0); }
    void close_all();
    //! Appends what is ready.
    void give(std::vector<prb_signal>& signals);

    const band layout;
    const duty task;
    //! Whether a prefix that it finds beside its carrier is taken for LTE's.
    bool reports_lte = true;

private:
    struct watch {
        int64_t end, last_seen;
        int64_t last_signal; //!< when it last held something that is unlike LTE
        float rank;
        Eigen::MatrixXcf noise;
        std::optional<prb_filter> filter;
        bool begun = false; //!< whether it has given a signal

        //! A sighting's rank fades to nothing over the watch's time.
        double worth(int64_t time) const;
        //! Whether another pipeline has given the block that starts at this time.
        bool is_past(int64_t time) const { return end > time + wide_slot_size; }
    };

    using subtractions = std::map<int, pusch::subtraction>; //!< by lowest subcarrier

    void process(const input_block& raw);
    void keep_watch(std::vector<sighting>& seen, int64_t now);
    void update_watches(std::vector<sighting> seen, int64_t now);
    void limit_guesses(int64_t now);
    void send(int lowest, prb_signal signal);
    void close(int lowest);
    bool may_watch(int lowest) const;
    void record(const input_block& block,
                const fft_windows& windows,
                bool cancelling,
                const subtractions& lte);
    void look_under_phones(const pusch::slot_map& map, std::vector<sighting>& seen) const;
    bool in_band(int lowest) const;
    std::optional<int> prb_of(int lowest) const;
    int64_t sample_at(double time) const;

    findings& d_found;
    const std::atomic<bool>& d_cancel;
    conditioner d_conditioner;
    prefix_sync d_prefix_sync{ layout };
    fine_sync d_fine_sync{ layout };
    iq_corrector d_iq{ layout };
    occupancy d_occupancy{ layout };
    std::map<int, watch> d_watches; //!< by lowest subcarrier
    std::map<int, int64_t> d_shown; //!< when each carrier last plainly held NB-IoT
    std::vector<prb_signal> d_output;
    int64_t d_origin = 0;
    //! Until when the kept carrier is watched on its own merit, and until when another stands for
    //! it.
    int64_t d_kept_shows = -1, d_other_shows = -1;
    sample d_phase = 1; //!< of the conditioner's shift at its start, had that run from time 0
};

} // namespace gr::nbiot::lte::frontend
