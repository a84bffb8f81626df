// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/lte_survey.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>
#include <array>

namespace gr::nbiot::lte::frontend {
namespace {

constexpr int subframe_symbols = 2 * symbols_per_slot;

//! The lowest row at which a PRB begins. The powers have shape (subcarriers, slots).
int raster_of(const Eigen::ArrayXXf& powers)
{
    // One carrier and its skirts must not outweigh LTE, however loud they are.
    constexpr double carrier_rows = prb_size + 4;
    const int rows = powers.rows(), prbs = (rows + 1) / prb_size - 1;
    float ceiling = tiny;
    for (int slot = 0; slot < powers.cols(); ++slot) {
        ceiling = std::max(ceiling, quantile(powers.col(slot), 1 - carrier_rows / rows));
    }
    Eigen::Array<double, prb_size, 1> costs = decltype(costs)::Zero();
    for (int slot = 0; slot < powers.cols(); ++slot) {
        const Eigen::ArrayXf own =
            (powers.col(slot) / ceiling).min(2.0f) + threshold::dynamic_range;
        const Eigen::ArrayXf logs = own.log();
        for (int first = 0; first < prb_size; ++first) {
            const auto groups = Eigen::Array<float, prb_size, Eigen::Dynamic>::Map(
                own.data() + first, prb_size, prbs);
            const Eigen::ArrayXf means = groups.colwise().mean();
            costs[first] +=
                means.log().sum() - logs.segment(first, prbs * prb_size).sum() / prb_size;
        }
    }
    int best = 0;
    costs.minCoeff(&best);
    return best;
}

//! Each PRB in each symbol.
struct prb_cells {
    prb_cells(const Eigen::ArrayXXf& powers, int first);

    Eigen::ArrayXXf levels;
    //! 3·Σ(p − p')²/Σ(p + p')² over adjacent subcarriers: 1 for data and noise, and 0 for a DMRS.
    Eigen::ArrayXXf roughness;
};

prb_cells::prb_cells(const Eigen::ArrayXXf& powers, int first)
    : levels((powers.rows() - first) / prb_size, powers.cols()),
      roughness(levels.rows(), levels.cols())
{
    for (int symbol = 0; symbol < levels.cols(); ++symbol) {
        for (int prb = 0; prb < levels.rows(); ++prb) {
            const auto own = powers.col(symbol).segment<prb_size>(first + prb * prb_size);
            const float lower = own.head<prb_size / 2>().sum(),
                        upper = own.tail<prb_size / 2>().sum();
            const Eigen::Array<float, prb_size, 1> shares = own * (1 / (lower + upper + tiny));
            const auto below = shares.head<prb_size - 1>(), above = shares.tail<prb_size - 1>();
            levels(prb, symbol) = (lower + upper) / prb_size;
            // What leaks from the next PRB is smooth too, but slopes.
            roughness(prb, symbol) =
                threshold::alike(lower, upper)
                    ? 3 * (below - above).square().sum() / ((below + above).square().sum() + tiny)
                    : 1;
        }
    }
}

//! The first symbol that is a DMRS, and how often it showed in each slot of a subframe; or 0 times.
std::pair<int, int> find_dmrs(const prb_cells& cells, const Eigen::ArrayXf& least)
{
    constexpr int reach = symbols_per_slot / 2, others = symbols_per_slot - 1;
    std::array<int, subframe_symbols> counts{};
    for (int symbol = reach; symbol + reach < cells.levels.cols(); ++symbol) {
        for (int prb = 0; prb < cells.levels.rows(); ++prb) {
            const auto around = [&](const Eigen::ArrayXXf& values) {
                const auto slot = values.row(prb).segment<symbols_per_slot>(symbol - reach);
                return (slot.sum() - slot[reach]) / others;
            };
            const float level = cells.levels(prb, symbol);
            counts[symbol % subframe_symbols] +=
                level > least[symbol] && cells.roughness(prb, symbol) < threshold::flat_dmrs &&
                around(cells.roughness) > threshold::rough_data &&
                threshold::alike(level, around(cells.levels));
        }
    }
    for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
        auto rest = counts;
        const int own = std::min(std::exchange(rest[symbol], 0),
                                 std::exchange(rest[symbol + symbols_per_slot], 0));
        if (own >= 2 * *std::max_element(rest.begin(), rest.end()) + threshold::fewest_dmrs) {
            return { symbol, own };
        }
    }
    return { 0, 0 };
}

} // namespace

lte_survey::lte_survey(double sample_rate)
    // The outermost PRBs lie in the resampler's transition, which keeps its filter short.
    : d_band({ sample_rate, 0, int(std::ceil(0.88 * sample_rate / prb_hz)), {}, {}, 1 }, false),
      d_conditioner(d_band, [this](const input_block& block) { process(block); })
{
}

void lte_survey::look(const signal& samples)
{
    d_conditioner.feed(samples.data, samples.size, 0);
    d_conditioner.flush(0);
}

void lte_survey::process(const input_block& block)
{
    const auto timing = prefix_sync(d_band).find(block, periodogram(d_band, block));
    if (!timing || d_band.end - d_band.first < 3 * prb_size ||
        timing->prefix_ends.size() < subframe_symbols) {
        return;
    }
    fft_windows windows{ timing->prefix_ends, timing->cfo_hz };
    for (int& start : windows.starts) {
        start -= d_band.half_prefix();
    }
    const lte_grid grid = aligned_fft(d_band, block, windows, d_band.first, d_band.end);
    const int first = raster_of(grid.powers(symbols_per_slot));
    const double edge_hz = d_band.frequency_hz(grid.first + first - 0.5) + windows.cfo_hz;
    const prb_cells cells(grid.powers(1), first);

    const int prbs = cells.levels.rows(), slots = cells.levels.cols() / symbols_per_slot;
    float noise = INFINITY;
    for (int prb = 0; prb < prbs; ++prb) {
        // A radio's filter falls off over the outer fifth of its band.
        if (std::abs(edge_hz + (prb + 0.5) * prb_hz) < 0.4 * d_band.sample_rate) {
            const Eigen::ArrayXf own = cells.levels.row(prb).head(slots * symbols_per_slot);
            const auto by_slot = Eigen::ArrayXXf::Map(own.data(), symbols_per_slot, slots);
            noise = std::min(noise, quantile(by_slot.colwise().mean(), 0.05));
        }
    }
    const Eigen::ArrayXf least = (threshold::adjacent_leakage * cells.levels.colwise().maxCoeff())
                                     .max(threshold::loud_prb * noise + tiny);
    const auto [dmrs, weight] = find_dmrs(cells, least);
    if (!weight || !adopt_raster(edge_hz, weight)) {
        return;
    }
    const int lowest = std::lround((edge_hz - d_edge_hz) / prb_hz);
    for (int symbol = dmrs; symbol < cells.levels.cols(); symbol += symbols_per_slot) {
        for (int prb = 0; prb < prbs; ++prb) {
            if (cells.levels(prb, symbol) > least[symbol]) {
                evidence& own = d_prbs[lowest + prb];
                own.slots += 1;
                own.flatness += 1 - cells.roughness(prb, symbol);
            }
        }
    }
}

//! False if the raster is another than the known one, and shows less well than that did of late.
bool lte_survey::adopt_raster(double edge_hz, int weight)
{
    if (!d_weight || std::abs(std::remainder(edge_hz - d_edge_hz, prb_hz)) > spacing_hz / 2) {
        if (weight <= d_weight / 2) {
            d_weight /= 2;
            return false;
        }
        d_edge_hz = 10 * std::round(edge_hz / 10);
        d_prbs.clear();
    }
    d_weight = weight;
    return true;
}

std::optional<frequency_span> lte_survey::extent() const
{
    std::vector<int> used;
    for (const auto& [prb, own] : d_prbs) {
        if (own.flatness > threshold::least_flatness(own.slots)) {
            used.push_back(prb);
        }
    }
    // One PRB may be NB-IoT itself.
    if (used.size() < 2) {
        return {};
    }
    return { { d_edge_hz + used.front() * prb_hz, d_edge_hz + (used.back() + 1) * prb_hz } };
}

} // namespace gr::nbiot::lte::frontend
