// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/cancel/cancellers.h"

#include "dsp/lte/cancel/edge_leakage.h"
#include "dsp/lte/cancel/spurs.h"
#include "dsp/lte/cancel/user_offsets.h"
#include "dsp/lte/frontend/thresholds.h"
#include "dsp/lte/pusch/window_noise.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::nbiot::lte::frontend {
namespace {

constexpr double passband_hz = 100e3, transition_hz = 138e3;
//! In blocks: how often a filtered carrier is searched for a spur, and for how long after one every
//! block is.
constexpr int spur_period = 4, spur_memory = 250;
constexpr int tile_windows = 14;
constexpr double lowest_bin = -(prb_size - 1) / 2.0 / wide_fft_size;

/*!
 * The covariance in the quiet cells of bins whose shape is (12 · antennas, windows).
 *
 * A tile is 3 bins of 14 windows. Its even windows say whether it is quiet, and its odd ones are
 * measured, so that choosing the quiet ones does not bias the result.
 */
Eigen::MatrixXcf quiet_covariance(const Eigen::MatrixXcf& bins)
{
    constexpr int width = 3, across = prb_size / width;
    const int antennas = bins.rows() / prb_size,
              length = std::clamp<int>(bins.cols(), 1, tile_windows);
    const int tiles = across * (bins.cols() / length);
    const auto for_each_cell = [&](int tile, int parity, auto visit) {
        for (int window = parity; window < length; window += 2) {
            for (int bin = 0; bin < width; ++bin) {
                visit(&bins(tile % across * width + bin, tile / across * length + window));
            }
        }
    };
    Eigen::ArrayXf levels = Eigen::ArrayXf::Zero(tiles);
    for (int tile = 0; tile < tiles; ++tile) {
        for_each_cell(tile, 0, [&](const sample* cell) {
            for (int antenna = 0; antenna < antennas; ++antenna) {
                levels[tile] += power(cell[antenna * prb_size]);
            }
        });
    }
    // Zeros stand for missing samples. Noise keeps 97 % of its tiles within twice the lowest tenth.
    const auto filled = levels > tiny;
    const float quiet =
        2 * quantile(filled.select(levels, INFINITY), 0.1 * filled.count() / std::max(tiles, 1));
    Eigen::MatrixXcf sum = Eigen::MatrixXcf::Zero(antennas, antennas);
    int cells = 0;
    for (int tile = 0; tile < tiles; ++tile) {
        if (filled(tile) && levels[tile] <= quiet) {
            for_each_cell(tile, 1, [&](const sample* cell) {
                for (int row = 0; row < antennas; ++row) {
                    for (int column = 0; column < antennas; ++column) {
                        sum(row, column) += cell[row * prb_size] * conj(cell[column * prb_size]);
                    }
                }
                ++cells;
            });
        }
    }
    return sum / float(std::max(cells, 1));
}

//! False for a window far louder than those around it: LTE was cut off within it, or sent SRS.
bool is_unbroken(const Eigen::ArrayXf& energy, int window)
{
    constexpr int reach = 3, fewest_alike = 3;
    const int last = energy.size() - 1;
    int alike = 0;
    for (int other = window - reach; other <= window + reach; ++other) {
        const int mirrored = std::clamp(last - std::abs(last - std::abs(other)), 0, last);
        alike += energy[window] <= threshold::broken_window * energy[mirrored];
    }
    return alike >= fewest_alike;
}

} // namespace

prb_signal
cancel_lte(const input_block& block, const pusch::subtraction& lte, int lowest, int64_t start)
{
    const band& band = lte.map.band;
    const lte_grid& grid = lte.map.grid;
    const int symbols = grid.times.size();
    Eigen::MatrixXcf bins(prb_size * band.antennas, symbols);
    for (int antenna = 0; antenna < band.antennas; ++antenna) {
        prb_bins own = grid.prb(antenna, lowest);
        if (lte.bins.size()) {
            own -= lte.bins.middleRows<prb_size>(antenna * prb_size);
        }
        remove_dc(own, band, lowest, grid.windows.cfo_hz);
        if (remove_user_offsets(own, grid.y[antenna], lowest - grid.first, band.fft_size)) {
            // What the repeating DMRS leaked was taken for DC, and has now been removed twice.
            remove_dc(own, band, lowest, grid.windows.cfo_hz);
        }
        const edge_leakage edges(band, block.antennas[antenna], grid.windows, lowest);
        if (band.may_cut_lte()) {
            edges.predict(own);
        }
        edges.taper(own);
        bins.middleRows<prb_size>(antenna * prb_size) = own;
    }
    const Eigen::ArrayXf energy = bins.colwise().squaredNorm();
    const double centre = (band.centre_hz(lowest) - band.shift_hz) / baseband_rate;
    std::vector<window> windows;
    std::vector<int> columns;
    for (int symbol = 0; symbol < symbols; ++symbol) {
        if (const double time = grid.times[symbol];
            time > start - 1 && is_unbroken(energy, symbol)) {
            const sample phase(phasor(-centre * time));
            bins.col(windows.size()) = bins.col(symbol) * phase;
            columns.push_back(symbol);
            windows.push_back({ time, lowest_bin + grid.windows.cfo_hz / baseband_rate });
        }
    }
    const int kept = windows.size();
    bins.conservativeResize(Eigen::NoChange, kept);

    prb_signal out{};
    const int count = std::max<int64_t>(std::ceil(grid.times.back()) + wide_fft_size - start, 0);
    out.samples.setZero(count, band.antennas);
    window_bins transform;
    for (int spurs = 0;; ++spurs) {
        for (int index = 0; index < kept * band.antennas; ++index) {
            const int at = index % kept, antenna = index / kept;
            sample* first = &out.samples(int64_t(std::ceil(windows[at].start)) - start, antenna);
            transform.synthesise(windows[at], &bins(antenna * prb_size, at), first);
        }
        const auto spur =
            kept > 3 && spurs < most_spurs ? strongest_spur(out.samples) : std::nullopt;
        if (!spur) {
            break;
        }
        Eigen::MatrixXcf by_time = bins.transpose();
        const auto since = [&](Eigen::Index at) { return windows[at].start - start; };
        remove_spur(by_time, Eigen::ArrayXd::NullaryExpr(kept, since), *spur);
        bins = by_time.transpose();
    }
    out.noise = quiet_covariance(bins);
    out.window_noise = pusch::window_noise(lte, bins, columns, out.noise);
    out.windows = std::move(windows);
    return out;
}

prb_filter::prb_filter(const band& band, int lowest, double cfo_hz)
    : cfo_hz(cfo_hz),
      d_centre_hz(band.centre_hz(lowest) - band.shift_hz),
      d_rate(band.rate()),
      d_resampler(make_resampler(d_rate,
                                 baseband_rate,
                                 passband_hz + cfo_hz,
                                 passband_hz + cfo_hz + transition_hz,
                                 -d_centre_hz))
{
}

prb_signal prb_filter::operator()(const input_block& block, int64_t start)
{
    const int antennas = block.antennas.size(), skipped = start - block.time;
    const int count = std::max<int>(std::ceil(block.end * baseband_rate / d_rate) - skipped, 0);
    const int size = std::lround(block.antennas[0].size * baseband_rate / d_rate);
    Eigen::MatrixXcf all(size, antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const signal& in = block.antennas[antenna];
        sample* out = &all(0, antenna);
        d_resampler.flush(out + d_resampler.process(in.data, in.size, out));
    }
    // A spur is steady, and looking for one costs as much as the filter.
    const bool looks = d_since_spur < 0 || d_since_spur % spur_period == 0;
    ++d_since_spur;
    std::optional<double> spur;
    for (int spurs = 0; looks && spurs < most_spurs && (spur = strongest_spur(all)); ++spurs) {
        d_since_spur = -spur_memory;
        remove_spur(all, Eigen::ArrayXd::LinSpaced(size, 0, size - 1), *spur);
    }

    prb_signal out{};
    out.samples = all.middleRows(std::min(skipped, size), count);
    const sample phase(phasor(-d_centre_hz / baseband_rate * block.time));
    volk_32fc_s32fc_multiply_32fc(
        out.samples.data(), out.samples.data(), phase, out.samples.size());
    // Every third tile will do for the noise.
    constexpr int stride = 3 * tile_windows * wide_fft_size;
    const int tiles = (count + stride * 2 / 3) / stride;
    Eigen::MatrixXcf bins(prb_size * antennas, tiles * tile_windows);
    window_bins transform;
    for (int index = 0; index < bins.cols() * antennas; ++index) {
        const int at = index / antennas, antenna = index % antennas;
        const int time = at / tile_windows * stride + at % tile_windows * wide_fft_size;
        const sample* first = &out.samples(time, antenna);
        transform.analyse({ 0, lowest_bin }, first, &bins(antenna * prb_size, at));
    }
    out.noise = quiet_covariance(bins);
    return out;
}

} // namespace gr::nbiot::lte::frontend
