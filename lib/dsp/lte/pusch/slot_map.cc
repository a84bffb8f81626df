// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/slot_map.h"

#include "dsp/lte/pusch/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::pusch {
namespace {

using prb_powers = Eigen::Array<float, prb_size, 1>;

prb_powers powers_of(const frontend::lte_grid& grid, int prb, int column)
{
    prb_powers sums = prb_powers::Zero();
    for (const Eigen::MatrixXcf& y : grid.y) {
        frontend::add_powers(&y(prb * prb_size - grid.first, column), prb_size, 1, sums.data());
    }
    return sums;
}

//! Near 1 for a DMRS, and near 0 for data: Σ(p − p')²/Σ(p + p')² is 1/3 for Gaussian neighbours.
float flatness(const prb_powers& powers)
{
    const prb_powers shares = powers * (1 / (powers.sum() + tiny));
    const auto below = shares.head<prb_size / 2>(), above = shares.tail<prb_size / 2>();
    const float steps = (shares.head<prb_size - 1>() - shares.tail<prb_size - 1>()).square().sum();
    const float scale = threshold::flat_steps * (below.square().sum() + above.square().sum());
    return scale / (scale + steps + tiny);
}

} // namespace

slot_map::slot_map(const frontend::band& band,
                   const frontend::lte_grid& grid,
                   const frontend::input_block* block)
    : band(band),
      grid(grid),
      first_prb(std::ceil(double(grid.first) / prb_size)),
      end_prb(std::floor(double(grid.first + grid.y[0].rows()) / prb_size)),
      d_margin(block ? symbols_per_slot - 1 : 0)
{
    if (block) {
        frontend::fft_windows windows{ {}, grid.windows.cfo_hz };
        const std::vector<int>& inner = grid.windows.starts;
        for (int lag = -d_margin; lag <= d_margin; lag += 1 + (lag == -1)) {
            windows.starts.push_back((lag < 0 ? inner.front() : inner.back()) +
                                     lag * band.slot_size() / symbols_per_slot);
        }
        d_margins = aligned_fft(band, *block, windows, grid.first, grid.first + grid.y[0].rows());
    }
    if (band.lte_prbs) {
        first_prb = std::max(first_prb, 0);
        end_prb = std::min(end_prb, *band.lte_prbs);
    }
    find_slots();
    d_levels.resize(end_prb - first_prb, slots());
    d_ripples.resizeLike(d_levels);
    for (int slot = 0; slot < slots(); ++slot) {
        for (int prb = first_prb; prb < end_prb; ++prb) {
            constexpr int inner = prb_size - 2;
            const auto [own, column] = locate(starts[slot] + dmrs_symbol);
            const prb_powers powers = powers_of(*own, prb, column);
            const prb_powers a = powers.sqrt();
            d_levels(prb - first_prb, slot) = powers.mean();
            // A second difference has 6 times the noise, half of which is in the magnitude.
            d_ripples(prb - first_prb, slot) =
                (a.head<inner>() - 2 * a.segment<inner>(1) + a.tail<inner>()).square().mean() / 3;
        }
    }
    d_totals = d_levels.colwise().sum();
}

void slot_map::find_slots()
{
    // A phone on a known carrier is among its neighbours. Without one, a dozen PRBs stand for all.
    constexpr int reach = 3, enough_prbs = 12;
    const int own = band.carrier.value_or(0) / prb_size;
    const int first = band.carrier ? std::max(own - reach, first_prb) : first_prb;
    const int end = band.carrier ? std::min(own + reach + 1, end_prb) : end_prb;
    const int stride = std::max((end - first) / enough_prbs, 1);

    const std::vector<int>& windows = grid.windows.starts;
    const int count = windows.size();
    const double symbol = band.slot_size() / double(symbols_per_slot);
    for (int from = 0, to; from < count; from = to) {
        // A jump in timing starts a new run.
        const auto follows = [&](int at) {
            return std::abs(windows[at] - windows[at - 1] - symbol) < symbol / 32 + 1;
        };
        for (to = from + 1; to < count && follows(to);) {
            ++to;
        }
        Eigen::Array<float, symbols_per_slot, 1> votes = decltype(votes)::Zero();
        for (int index = 0; index < (to - from) / symbols_per_slot * symbols_per_slot; ++index) {
            for (int prb = first + index / symbols_per_slot % stride; prb < end; prb += stride) {
                votes[index % symbols_per_slot] += flatness(powers_of(grid, prb, from + index));
            }
        }
        int dmrs = 0;
        votes.maxCoeff(&dmrs);
        int start = from + (dmrs + symbols_per_slot - dmrs_symbol) % symbols_per_slot;
        start -= from == 0 && start > 0 && d_margin ? symbols_per_slot : 0;
        for (; start + symbols_per_slot <= to + (to == count ? d_margin : 0);
             start += symbols_per_slot) {
            starts.push_back(start);
        }
    }
}

} // namespace gr::nbiot::lte::pusch
