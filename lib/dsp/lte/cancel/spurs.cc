// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/cancel/spurs.h"

#include "dsp/lte/frontend/aligned_fft.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>

namespace gr::nbiot::lte::frontend {
namespace {

//! A cell is 1 kHz wide.
constexpr int cells = 480, bins_a_cell = 40, size = cells * bins_a_cell;
constexpr int fewest_samples = 8 * cells;
//! The repeating DMRS makes lines too, 2 kHz apart. A spur stands alone.
constexpr int neighbours[] = { -4, -3, -2, 2, 3, 4 };

Eigen::ArrayXf hann_window(int length)
{
    return 1 - Eigen::ArrayXf::LinSpaced(length, 0, 2 * pi).cos();
}

Eigen::ArrayXf tapered_spectrum(const Eigen::MatrixXcf& baseband)
{
    static const Eigen::ArrayXf whole = hann_window(size) / size;
    const int length = std::min<int>(baseband.rows(), size);
    const Eigen::ArrayXf shorter = hann_window(length < size ? length : 0) / size;
    zp::dft transform(size);
    zp::buffer tapered(size), bins(size);
    Eigen::ArrayXf powers = Eigen::ArrayXf::Zero(size);
    for (int antenna = 0; antenna < baseband.cols(); ++antenna) {
        Eigen::ArrayXcf::Map(tapered.data(), length) =
            baseband.col(antenna).head(length).array() *
            (length < size ? shorter : whole).head(length);
        transform.forward(tapered.data(), bins.data());
        add_powers(bins.data(), size, 1, powers.data());
    }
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

std::optional<double> strongest_spur(const Eigen::MatrixXcf& baseband)
{
    if (baseband.rows() < fewest_samples) {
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

void remove_spur(Eigen::MatrixXcf& values, const Eigen::ArrayXd& times, double frequency)
{
    // The carrier is missing where the samples are.
    const Eigen::ArrayXf energy = values.rowwise().squaredNorm();
    const float silent = 1e-3f * quantile(energy, 0.5);
    const double duration = times[times.size() - 1] - times[0];
    Eigen::Matrix<sample, Eigen::Dynamic, 3> basis(times.size(), 3);
    for (int row = 0; row < times.size(); ++row) {
        const float t = 2 * (times[row] - times[0]) / duration - 1;
        const sample carrier = energy[row] > silent ? sample(phasor(frequency * times[row])) : 0;
        basis.row(row) << carrier, carrier * t, carrier * (t * t - 1.0f / 3);
    }
    const Eigen::Matrix3cf normal = basis.adjoint().lazyProduct(basis);
    for (int column = 0; column < values.cols(); ++column) {
        const Eigen::Vector3cf seen = basis.adjoint().lazyProduct(values.col(column));
        const Eigen::Vector3cf amounts = normal.ldlt().solve(seen);
        values.col(column) -= basis.lazyProduct(amounts);
    }
}

} // namespace gr::nbiot::lte::frontend
