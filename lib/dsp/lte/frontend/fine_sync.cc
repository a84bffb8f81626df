// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/fine_sync.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {
namespace {

//! Whether LTE runs on, with no step, over either edge of the 12 subcarriers from `lowest`.
bool intrudes(const Eigen::ArrayXf& powers, int lowest)
{
    using namespace threshold;
    const float least = std::max(same_level * powers.segment<prb_size>(lowest).minCoeff(),
                                 emissions * powers.maxCoeff());
    const auto runs_on = [&](int inside, int outside) {
        return outside >= 0 && outside < powers.size() && powers[inside] > least &&
               alike(powers[inside], powers[outside]);
    };
    return runs_on(lowest, lowest - 1) || runs_on(lowest + prb_size - 1, lowest + prb_size);
}

} // namespace

bool fine_sync::follow(const symbol_timing& timing)
{
    const double change = std::remainder(timing.cfo_hz - d_fraction_hz, spacing_hz);
    // A lone PRB says less than LTE did, and the radio's own error is common to both.
    if (d_age >= 0 && d_is_lte && !timing.is_lte) {
        return false;
    }
    if (d_age < 0 || timing.is_lte != d_is_lte || std::abs(change) > threshold::same_cfo_hz) {
        d_age = d_whole = 0;
        d_is_lte = timing.is_lte;
        d_fraction_hz = timing.cfo_hz;
        d_advance = d_band.half_prefix();
        d_edges.setZero();
        d_intruded = false;
        return true;
    }
    d_fraction_hz += change;
    d_age = d_age < 11 ? d_age + 1 : 4;
    return d_age <= 4;
}

fft_windows fine_sync::windows(std::vector<int> prefix_ends) const
{
    for (int& start : prefix_ends) {
        start -= d_advance;
    }
    return { std::move(prefix_ends), d_fraction_hz + d_whole * spacing_hz };
}

void fine_sync::find_whole_subcarriers(const input_block& block, const symbol_timing& timing)
{
    const auto cfo_hz = [&](int whole) { return std::abs(d_fraction_hz + whole * spacing_hz); };
    const double limit_hz = d_band.cfo_limit_hz + threshold::same_cfo_hz;
    const int expected = std::clamp<int>(
        std::lround((d_band.expected_cfo_hz - d_fraction_hz) / spacing_hz), -reach, reach);
    d_whole = 0;
    if (std::min(cfo_hz(-1), cfo_hz(1)) > limit_hz) {
        return;
    }
    const int beyond = d_band.lte_prbs ? prb_size : d_band.fft_size;
    const lte_grid grid =
        aligned_fft(d_band, block, windows(timing.probes), -beyond, d_band.subcarriers + beyond);
    const Eigen::ArrayXXf powers = grid.powers(symbols_per_slot), levels = (powers + tiny).log();
    const int rows = levels.rows();
    const Eigen::ArrayXf steps =
        ((levels.bottomRows(rows - 1) - levels.topRows(rows - 1)).square() - threshold::edge_step)
            .max(0.0f)
            .rowwise()
            .mean();
    d_edges *= 0.8f;
    for (int row = 1; row < rows; ++row) {
        if (const int at = (grid.first + row + reach + 1000 * prb_size) % prb_size;
            at <= 2 * reach) {
            d_edges[at] += steps[row - 1];
        }
    }
    // NB-IoT's tones make steps too, so the expected place is left only for a clearly better one.
    d_whole = expected;
    float best = 1.3f * d_edges[reach + expected] + threshold::edge_step;
    for (int whole = -reach; whole <= reach; ++whole) {
        if (cfo_hz(whole) <= limit_hz && d_edges[reach + whole] > best) {
            best = d_edges[reach + (d_whole = whole)];
        }
    }
    const bool on_tune = cfo_hz(0) < threshold::on_tune_hz;
    if (!timing.is_lte) {
        // NB-IoT may have given the timing. Only a whole PRB has both its steps on one raster.
        const bool whole_prb = (1.5f * d_edges > best).count() == 1;
        d_whole = whole_prb && !on_tune ? d_whole : expected;
    } else if (!d_band.lte_prbs && on_tune) {
        // A carrier given by its offset may lie in the guard band, off the raster of LTE's PRBs.
        d_intruded |= intrudes(powers.rowwise().mean(), -grid.first);
        d_whole = d_intruded ? d_whole : 0;
    }
}

void fine_sync::find_advance(const input_block& block, const symbol_timing& timing)
{
    constexpr int steps = 8, subframes = 3, run = symbols_per_slot;
    const float prefix = std::round(d_band.fft_size * 9.0 / 128);
    const Eigen::ArrayXf advances = Eigen::ArrayXf::LinSpaced(steps, 0, prefix).round();
    const int used = std::min<int>(timing.probes.size() / run, subframes);
    Eigen::ArrayXf cost = Eigen::ArrayXf::Zero(steps);
    for (auto ends = timing.probes.begin(); ends < timing.probes.begin() + used * run;
         ends += run) {
        fft_windows tried = windows({ ends, ends + run });
        int lowest = d_band.carrier.value_or(d_band.first_prb * prb_size);
        if (!d_band.carrier) {
            const int prbs = d_band.end_prb - d_band.first_prb;
            const lte_grid all =
                aligned_fft(d_band, block, tried, lowest, d_band.end_prb * prb_size);
            int quietest = 0;
            all.powers(run).reshaped(prb_size, prbs).colwise().sum().minCoeff(&quietest);
            lowest += quietest * prb_size;
        }
        tried.starts.clear();
        for (int index = 0; index < steps * run; ++index) {
            tried.starts.push_back(ends[index % run] - advances[index / run]);
        }
        const lte_grid grid = aligned_fft(d_band, block, tried, lowest, lowest + prb_size);
        // Logarithms, so that neither NB-IoT's own tones nor one bad symbol decides.
        for (int antenna = 0; antenna < d_band.antennas; ++antenna) {
            prb_bins bins = grid.prb(antenna, lowest);
            remove_dc(bins, d_band, lowest, tried.cfo_hz);
            const Eigen::ArrayXXf levels = (bins.array().abs2() + tiny).log();
            cost += levels.reshaped(prb_size * run, steps).colwise().mean().transpose() /
                    (used * d_band.antennas);
        }
    }
    // The middle of those that are within about half a decibel of the best.
    const Eigen::ArrayXf weights = (8 * (cost.minCoeff() - cost)).exp();
    d_advance = std::lround((weights * advances).sum() / weights.sum());
}

} // namespace gr::nbiot::lte::frontend
