// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/energy_map.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::lte {

//! A step up in power.
struct rise {
    //! Any signal's start raises the power, so that alone proves no more than this, in nats. Where
    //! the power has more than doubled, the pilots can speak for themselves and it proves less.
    static constexpr float most = 12, most_if_strong = 10;

    float evidence;
    float share; //!< of the power after the step that is new

    //! It speaks for a burst only if the burst's share of the pilots' power accounts for it.
    float evidence_given(float pilots_share) const
    {
        return pilots_share > 0.62f * share
                   ? std::min(evidence, share < 0.55f ? most : most_if_strong)
                   : 0;
    }
};

//! How one column of the energy map changes at the start of a run of rows.
class level_steps
{
public:
    //! The column averages `looks` independent powers in a row, and the stream starts at `origin`.
    level_steps(const level_sums& sums, int column, int rows, float looks, double origin)
        : d_sums(sums), d_column(column), d_rows(rows), d_looks(looks), d_origin(origin)
    {
    }

    //! How many rows before a run are looked at.
    static int lead(int rows) { return std::clamp(3 * rows, 16, 512); }

    //! The relative deviation of noise over a run.
    float spread() const { return 1 / std::sqrt(d_looks * d_rows); }

    float during(double row) const { return d_sums.mean(d_column, row, row + d_rows); }

    //! Over so many whole rows before the run. Before the stream there was silence.
    float before(double row, int rows) const
    {
        const double end = std::floor(row), first = std::max(end - rows, d_origin);
        return end - first < 1 ? tiny : d_sums.mean(d_column, first, end);
    }

    //! Whether the level rises by so many deviations.
    bool rises(double row, float deviations) const
    {
        const float both = spread() * std::sqrt(1 + float(d_rows) / lead(d_rows));
        return during(row) > before(row, lead(d_rows)) * (1 + deviations * both);
    }

    //! Whether a strong signal plainly begins well after this row, or began well before it.
    bool misplaced(double row, int doubt) const
    {
        const float level = during(row);
        return level > 4 * before(row, lead(d_rows)) &&
               (8 * d_sums.mean(d_column, row, row + doubt + 1) < level ||
                2 * before(row - doubt, 2) > level);
    }

    //! Whether the level is twice what it was just before, if the run starts within `doubt` rows.
    bool jumps(double row, double doubt) const
    {
        return during(row) > 2 * before(row - doubt, std::max(d_rows / 4, 2));
    }

    //! The evidence is the log-likelihood ratio of a step here rather than none or an earlier one.
    //! The noise floor, if other tones show it, stands in for a quiet past too short to measure;
    //! and a rise that they share is no evidence.
    rise rise_at(double row, float floor) const
    {
        if (row - d_origin < 2) {
            return { at_the_origin, 1 - floor / during(row) };
        }
        const int brief = std::max(d_rows / 4, 2);
        const float after = during(row), recent = std::max(before(row, brief), floor);
        const float earlier = before(row, lead(d_rows));
        const float midway = (after + std::min(earlier, recent)) / 2;
        if (recent > midway * (1 + 2 / std::sqrt(d_looks * brief))) {
            return { 0, 0 };
        }
        const double known = std::max(std::floor(row) - d_origin, 1.0);
        const float sudden = step(recent, std::min<double>(brief, known), after);
        const float rows = std::min<double>(lead(d_rows), known);
        const bool quiet = earlier < floor * (1 + 2 / std::sqrt(d_looks * rows));
        const float low = quiet ? floor : earlier;
        const float lasting = step(low, quiet ? lead(d_rows) : rows, after);
        return { std::max(sudden, lasting), 1 - (sudden > lasting ? recent : low) / after };
    }

private:
    //! A recording is often cut where a burst starts, but then nothing shows the rise.
    static constexpr float at_the_origin = 5;

    float step(float low, float low_rows, float high) const
    {
        const float mean = (low * low_rows + high * d_rows) / (low_rows + d_rows);
        const float logs =
            low_rows * (std::log(mean) - std::log(low)) + d_rows * std::log(mean / high);
        return high > low ? d_looks * logs : 0;
    }

    const level_sums& d_sums;
    int d_column, d_rows;
    float d_looks;
    double d_origin;
};

} // namespace gr::nbiot::lte
