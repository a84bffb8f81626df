// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/prefix_sync.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {
namespace {

using cells::useful, cells::prefix, cells::symbol, cells::slot;
// A block's subframes start one slot into its margin.
constexpr int subframe_cells = cells::subframe;
constexpr int most_probes = 6;

//! Of the prefix that ends first at or after this cell, for slots that start at `timing`.
int next_prefix_end(int timing, int cell)
{
    const int within = (cell - timing - (prefix + 1) + 2 * slot) % slot;
    return cell - within + (within > 6 * symbol ? slot : (within + symbol - 1) / symbol * symbol);
}

} // namespace

std::optional<symbol_timing> prefix_sync::find(const input_block& block, const periodogram& spectra)
{
    const int count = spectra.subframes();
    d_magnitudes.resize(slot, count);
    d_scores.resize(slot, count);
    d_means.resize(count);
    for (int subframe = 0; subframe < count; ++subframe) {
        const int first = (2 * subframe + 1) * d_band.slot_size();
        d_means[subframe] =
            correlate_prefixes(block.antennas, first, d_band.fft_size, &d_magnitudes(0, subframe));
    }
    // Where NB-IoT's PRB is unknown, a signal of one PRB may be LTE that hides it.
    for (const bool is_lte : { true, false }) {
        for (int subframe = 0; subframe < count; ++subframe) {
            const float share =
                is_lte ? spectra.carrier_share(subframe, d_means[subframe].power) : 0;
            score(subframe, share);
        }
        if (const std::vector<int> path = best_path(); !path.empty()) {
            std::vector<bool> seen(count);
            for (int subframe = 0; subframe < count; ++subframe) {
                const float own = d_scores(path[subframe], subframe);
                seen[subframe] = own > 0;
                if (is_lte && own > threshold::chance_score) {
                    note({ block.time + (2 * subframe + 1) * wide_slot_size, path[subframe] });
                }
            }
            symbol_timing found = symbols_along(block, path, seen);
            found.is_lte = is_lte;
            return found;
        }
        if (d_band.carrier) {
            break;
        }
    }
    return {};
}

void prefix_sync::score(int subframe, float share)
{
    const auto magnitudes = d_magnitudes.col(subframe);
    // A Rayleigh variable's mean is √(π/4) of its root mean square.
    const float mean = magnitudes.mean();
    const float variance = std::max<float>(mean * mean * 4 / pi, threshold::correlation_variance);
    const auto unexplained = (magnitudes.min(1.0f) - share).max(0.0f);
    d_scores.col(subframe) =
        (unexplained.square() * (1 / variance) - threshold::chance_score).max(0.0f);
}

std::vector<int> prefix_sync::best_path() const
{
    using namespace threshold;
    const int count = d_scores.cols();
    // No path can gain more than each subframe's best.
    if (!(d_scores.colwise().maxCoeff().sum() > lock_score / 2)) {
        return {};
    }
    // A row at either end closes the circle of timings.
    Eigen::ArrayXXf totals(slot + 2, count + 1);
    totals.col(0).setZero();
    if (d_last) {
        totals(1 + d_last->timing, 0) = lock_score / 2;
    }
    for (int subframe = 0; subframe < count; ++subframe) {
        auto before = totals.col(subframe);
        before[0] = before[slot];
        before[slot + 1] = before[1];
        const auto stepped = before.head<slot>().max(before.tail<slot>()) - step_penalty;
        totals.col(subframe + 1).segment<slot>(1) =
            before.segment<slot>(1).max(stepped).max(before.maxCoeff() - jump_penalty) +
            d_scores.col(subframe);
    }
    int timing = 0;
    if (!(totals.col(count).segment<slot>(1).maxCoeff(&timing) > lock_score)) {
        return {};
    }
    std::vector<int> path(count);
    for (int subframe = count - 1; subframe >= 0; --subframe) {
        path[subframe] = timing;
        const auto before = totals.col(subframe).segment<slot>(1);
        float best = before[timing];
        for (const int other : { (timing + 1) % slot, (timing + slot - 1) % slot }) {
            if (before[other] - step_penalty > best) {
                best = before[timing = other] - step_penalty;
            }
        }
        if (before.maxCoeff() - jump_penalty > best) {
            before.maxCoeff(&timing);
        }
    }
    return path;
}

symbol_timing prefix_sync::symbols_along(const input_block& block,
                                         const std::vector<int>& path,
                                         const std::vector<bool>& seen) const
{
    const int size = d_band.fft_size, count = path.size();
    const auto sample_at = [&](int cell) { return int((int64_t{ cell } * size + 64) / useful); };
    // The middle of the prefix, which echoes and an error of a cell or two leave exact.
    const auto correlation = [&](int end, int subframe) {
        const int first = sample_at(end - 7), length = std::max(sample_at(end - 2) - first, 1);
        sample sum = -d_means[subframe].product * float(length);
        for (const signal& samples : block.antennas) {
            const auto early = Eigen::VectorXcf::Map(samples.data + first, length);
            sum += early.dot(Eigen::VectorXcf::Map(samples.data + first + size, length));
        }
        return sum;
    };
    // The cell from which the next subframe's timing holds: where it begins to fit better.
    const auto change_after = [&](int subframe) {
        int change = slot + (subframe + 1) * subframe_cells;
        if (subframe + 1 < count && std::abs(path[subframe + 1] - path[subframe]) > 1) {
            float lead = 0, best = -INFINITY;
            const int first = change - subframe_cells, end = change + subframe_cells - symbol;
            for (int cell = first; cell < end; cell += symbol) {
                change = lead > best ? cell : change;
                best = std::max(best, lead);
                lead += std::abs(correlation(next_prefix_end(path[subframe], cell), subframe)) -
                        std::abs(correlation(next_prefix_end(path[subframe + 1], cell), subframe));
            }
        }
        return change;
    };

    symbol_timing found{};
    std::complex<double> total;
    std::vector<std::pair<float, int>> loudness;
    for (int subframe = 0, cell = slot; subframe < count; ++subframe) {
        sample sum;
        for (int end, change = change_after(subframe);
             (end = next_prefix_end(path[subframe], cell)) < change;
             cell = end + useful + 2) {
            sum += seen[subframe] ? correlation(end, subframe) : 0;
            // One symbol early, which the block before has missed if its timing differed.
            if (const int at = sample_at(end);
                at > block.first - size && at < block.end + size / 16) {
                found.prefix_ends.push_back(at);
            }
        }
        total += sum;
        if (seen[subframe]) {
            loudness.emplace_back(-power(sum), subframe);
        }
    }
    std::sort(loudness.begin(), loudness.end());
    loudness.resize(std::min<int>(loudness.size(), most_probes));
    for (const auto& [_, subframe] : loudness) {
        for (int index = 0; index < symbols_per_slot; ++index) {
            const int cell = slot + subframe * subframe_cells + 2 * symbol * index;
            found.probes.push_back(sample_at(next_prefix_end(path[subframe], cell)));
        }
    }
    const double nominal = (d_band.frequency_hz(0) - d_band.shift_hz) / spacing_hz;
    found.cfo_hz = spacing_hz * std::remainder(std::arg(total) / (2 * pi) - nominal, 1);
    return found;
}

void prefix_sync::note(fix seen)
{
    if (d_last) {
        // Prefixes hardly show which of a slot's symbols is the first.
        const double moved = std::remainder(seen.timing - d_last->timing, slot / 7.0);
        const double drift = threshold::clock_error * 4 * std::abs(seen.time - d_last->time);
        if (std::abs(moved) > threshold::jump_cells + drift && !d_jumps.count++) {
            d_jumps.first_time = seen.time;
        }
    }
    d_last = seen;
}

} // namespace gr::nbiot::lte::frontend
