// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/lte_place.h"
#include "dsp/lte/frontend/lte_survey.h"
#include "dsp/lte/frontend/pipeline.h"

#include <deque>
#include <list>
#include <memory>
#include <mutex>
#include <string>

namespace gr::nbiot::lte::frontend {

//! As `carrier_settings`. What is left out is searched for.
struct place_settings {
    double sample_rate;
    std::optional<double> offset_hz;
    std::optional<int> lte_prbs, prb;
    std::optional<double> max_cfo_hz;
    int antennas;
};

struct summary {
    bool lte_found;
    std::optional<std::vector<int>> watched_prbs; //!< only if the LTE carrier's width is given
    int64_t gaps;
    std::vector<std::string> warnings;
    int64_t lte_subframes_on_prb;
    std::optional<double> lte_cancelled_db;
};

/*!
 * The whole front end: it finds where the carriers lie, and runs a `pipeline` for each place.
 *
 * One runs from the start where the settings or their defaults put the carrier, since the faintest
 * bursts show in no spectrum. After every 40 ms a `spectrum_scan` looks for lone carriers, and for
 * power that nothing explains, which calls the costlier `lte_survey`. A new pipeline is first given
 * the last 120 ms. If it replaces another, it carries on that one's spells without a break.
 *
 * It feeds forward only, and how its input is cut changes nothing. Any thread may call any method.
 */
class locator
{
public:
    //! Throws std::invalid_argument, with a line for the user, if the settings are impossible.
    //! With `prompt`, a carrier whose place is given is worked on in blocks of half the length.
    locator(const place_settings& settings,
            bool cancel,
            bool keep_spectrograms,
            bool prompt = false);

    //! The samples have shape (antennas, count).
    std::vector<prb_signal> feed(const sample* samples, std::ptrdiff_t count);
    //! So many samples are missing here, or 0 if that is unknown. Every spell ends.
    std::vector<prb_signal> gap(int64_t missing);
    //! The stream has ended.
    std::vector<prb_signal> flush();

    summary summarise() const;
    //! Of the whole stream, or only of its `latest` symbols.
    std::vector<spectrogram> spectrograms(bool latest = false) const;

    const place_settings settings;
    std::atomic<bool> cancel;

private:
    //! 40 ms of the input, or what has come of them.
    struct look {
        int64_t time = 0, count = 0;
        std::vector<sample> samples; //!< each antenna's in a row of `d_longest_look`
    };
    struct lone_carrier {
        std::unique_ptr<pipeline> stages;
        frequency_span tones; //!< all that were seen
        int64_t last_seen;    //!< in looks
        bool clear;           //!< whether any was
    };

    std::unique_ptr<pipeline> pipeline_for(band layout, const duty& task);
    bool listens() const;
    int64_t look_start(int64_t index) const;
    void remember(const sample* samples, std::ptrdiff_t count, std::ptrdiff_t stride);
    void end_look();
    frequency_span lte_span(double margin_hz) const;
    bool survey_is_due();
    void follow_lte(frequency_span used);
    void follow_lone_carriers();
    std::unique_ptr<pipeline> at_the_centre();
    void replay(pipeline& stages) const;
    void retire(std::unique_ptr<pipeline> stages);
    std::vector<pipeline*> pipelines() const;
    void collect();
    std::vector<prb_signal> restart(int64_t missing);

    const int d_block_slots; //!< of every pipeline, since one may take over from another
    mutable std::mutex d_mutex;
    findings d_findings;
    //! For a carrier at the offset or at 0 Hz, and for LTE. Either may be null.
    std::unique_ptr<pipeline> d_centre, d_lte;
    std::list<lone_carrier> d_lone;
    std::vector<prb_signal> d_output;

    std::optional<spectrum_scan> d_scan; //!< none if nothing is searched for
    std::optional<lte_survey> d_survey;
    std::optional<frequency_span> d_used;
    std::optional<lte_place> d_place;
    std::map<double, int> d_surveys_called; //!< lately, by each of the scan's loud places
    std::deque<look> d_history;
    int64_t d_longest_look = 0, d_looks = 0;
    bool d_passed_over = false;

    int64_t d_samples = 0, d_gaps = 0;
    double d_missing = 0;
    //! Of the stream since its last gap: its first sample and time, and the looks that have ended.
    int64_t d_first = 0, d_time = 0, d_origin = 0, d_index = 0;
};

} // namespace gr::nbiot::lte::frontend
