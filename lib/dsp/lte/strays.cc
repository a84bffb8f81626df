// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/strays.h"

#include "dsp/lte/wideband.h"

#include <Eigen/Core>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::nbiot::lte {
namespace {

//! A cell is 1 kHz wide.
constexpr int cells = 480, bins_a_cell = 40, size = cells * bins_a_cell;
constexpr int fewest_samples = 8 * cells;
//! The repeating DMRS makes lines too, 2 kHz apart. A stray one stands alone.
constexpr int neighbours[] = { -4, -3, -2, 2, 3, 4 };

std::vector<sample> hann_window(int length)
{
    std::vector<sample> taper(size);
    for (int n = 0; n < length; ++n) {
        taper[n] = float(0.5 - 0.5 * phasor(double(n) / (length - 1)).real());
    }
    return taper;
}

Eigen::ArrayXf tapered_spectrum(const signal& baseband)
{
    static const std::vector<sample> whole = hann_window(size);
    const auto shorter = baseband.size < size ? hann_window(baseband.size) : std::vector<sample>();
    mixed_dft transform({ (shorter.empty() ? whole : shorter).data(), size });
    Eigen::ArrayXf powers = Eigen::ArrayXf::Zero(size);
    add_powers(transform.bins(baseband, 0), size, powers.data());
    return powers;
}

//! Between bins, unless the line is hardly above what lies around it.
std::optional<double> frequency_of(const Eigen::ArrayXf& powers, int line)
{
    const auto at = [&](int offset) { return powers[(line + offset + size) % size]; };
    std::array<float, 2 * bins_a_cell + 1> around;
    for (int offset = -bins_a_cell; offset <= bins_a_cell; ++offset) {
        around[bins_a_cell + offset] = at(offset);
    }
    std::nth_element(around.begin(), around.begin() + bins_a_cell, around.end());
    if (!(at(0) > 50 * around[bins_a_cell])) {
        return {};
    }
    const double below = std::sqrt(at(-1)), peak = std::sqrt(at(0)), above = std::sqrt(at(1));
    return std::remainder((line + 2 * (above - below) / (below + 2 * peak + above)) / size, 1);
}

} // namespace

std::optional<double> strongest_stray(const signal& baseband)
{
    if (baseband.size < fewest_samples) {
        return {};
    }
    const Eigen::ArrayXf powers = tapered_spectrum(baseband);
    const auto by_cell =
        Eigen::Array<float, bins_a_cell, Eigen::Dynamic>::Map(powers.data(), bins_a_cell, cells);
    const Eigen::ArrayXf peaks = by_cell.colwise().maxCoeff();
    float least = 1e-4f * peaks.maxCoeff();
    std::optional<double> strongest;
    for (int cell = 0; cell < cells; ++cell) {
        const auto lower = [&](int apart) {
            return peaks[cell] > 8 * peaks[(cell + apart + cells) % cells];
        };
        if (peaks[cell] > least &&
            std::all_of(std::begin(neighbours), std::end(neighbours), lower)) {
            int line = 0;
            by_cell.col(cell).maxCoeff(&line);
            if (const auto frequency = frequency_of(powers, cell * bins_a_cell + line)) {
                strongest = frequency;
                least = peaks[cell];
            }
        }
    }
    return strongest;
}

} // namespace gr::nbiot::lte
