// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/cancel/user_offsets.h"

#include <Eigen/Cholesky>

#include <algorithm>
#include <array>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/lte/cancel/user_offsets.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::lte::frontend::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

//! The 12 sums of values[j] × weights[j][bin], less i times that of values[j] × weights[j][12].
//! The values come in pairs, and each row of weights holds 16.
void leak(const sample* values, const float* weights, int count, sample* bins)
{
    constexpr int width = 16;
    constexpr hn::CappedTag<float, width> d;
    float re[width], im[width];
    for (int lane = 0; lane <= max_tones; lane += hn::MaxLanes(d)) {
        auto even_re = hn::Zero(d), even_im = even_re, odd_re = even_re, odd_im = even_re;
        for (int j = 0; j < count; j += 2) {
            const auto even = hn::LoadU(d, weights + j * width + lane);
            const auto odd = hn::LoadU(d, weights + (j + 1) * width + lane);
            even_re = hn::MulAdd(hn::Set(d, values[j].real()), even, even_re);
            even_im = hn::MulAdd(hn::Set(d, values[j].imag()), even, even_im);
            odd_re = hn::MulAdd(hn::Set(d, values[j + 1].real()), odd, odd_re);
            odd_im = hn::MulAdd(hn::Set(d, values[j + 1].imag()), odd, odd_im);
        }
        hn::StoreU(hn::Add(even_re, odd_re), d, re + lane);
        hn::StoreU(hn::Add(even_im, odd_im), d, im + lane);
    }
    for (int bin = 0; bin < max_tones; ++bin) {
        bins[bin] = { re[bin] + im[max_tones], im[bin] - re[max_tones] };
    }
}

} // namespace
} // namespace gr::nbiot::lte::frontend::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::lte::frontend {

HWY_EXPORT(leak);

namespace {

constexpr int groups = 4, near_users = 3 * prb_size;
//! The spread of the users' frequency errors, in subcarriers.
constexpr double usual_error = 150.0 / 15000;

//! What each group of subcarriers leaks into a window's bins for an error of 1.
using window_leaks = Eigen::Matrix<sample, max_tones, groups>;

std::vector<window_leaks> leaks_into(const Eigen::MatrixXcf& grid, int row_of_prb, int fft_size)
{
    constexpr int span = 2 * far_users + max_tones, furthest = far_users + max_tones;
    const double angle = pi / fft_size;
    std::array<float, 2 * furthest> by_distance{};
    for (int distance = 1; distance < std::min(furthest, fft_size); ++distance) {
        by_distance[furthest + distance] = angle / std::tan(angle * distance);
        by_distance[furthest - distance] = -by_distance[furthest + distance];
    }
    alignas(64) float weights[span][16] = {};
    for (int row = 0; row < span; ++row) {
        std::reverse_copy(&by_distance[row + 1], &by_distance[row + 1] + max_tones, weights[row]);
        weights[row][max_tones] = angle;
    }

    constexpr int edges[groups][2] = { { -far_users, -near_users },
                                       { -near_users, 0 },
                                       { max_tones, max_tones + near_users },
                                       { max_tones + near_users, max_tones + far_users } };
    const auto held = [&](int offset) {
        return std::clamp<int>(offset, -row_of_prb, grid.rows() - row_of_prb) / 2 * 2;
    };
    std::vector<window_leaks> leaks(grid.cols());
    const sample* prb = grid.data() + row_of_prb;
    for (window_leaks& own : leaks) {
        for (int group = 0; group < groups; ++group) {
            const int low = held(edges[group][0]), count = held(edges[group][1]) - low;
            HWY_DYNAMIC_DISPATCH(leak)(
                prb + low, &weights[0][0] + 16 * (far_users + low), count, &own(0, group));
        }
        prb += grid.rows();
    }
    return leaks;
}

//! Of every `step`th window's bins, so that neither NB-IoT's tones nor a broken symbol decides.
Eigen::ArrayXXf weights_for(const prb_bins& bins, int step)
{
    Eigen::ArrayXXf energy(max_tones, (bins.cols() + step - 1) / step);
    for (int index = 0; index < energy.cols(); ++index) {
        energy.col(index) = bins.col(index * step).array().abs2() + tiny;
    }
    Eigen::ArrayXf scale = energy.colwise().mean(), sorted = scale;
    std::nth_element(sorted.begin(), sorted.begin() + sorted.size() / 2, sorted.end());
    scale = scale.max(sorted[sorted.size() / 2]);
    const Eigen::VectorXf shape = (energy.rowwise() / scale.transpose()).rowwise().mean();
    return (shape * scale.matrix().transpose()).array().inverse();
}

} // namespace

void remove_user_offsets(prb_bins& bins, const Eigen::MatrixXcf& grid, int row_of_prb, int fft_size)
{
    const std::vector<window_leaks> leaks = leaks_into(grid, row_of_prb, fft_size);
    // Some of the windows will do for the fit.
    const int step = bins.cols() > 200 ? 3 : 1;
    const Eigen::ArrayXXf weights = weights_for(bins, step);
    Eigen::Matrix4d normal = Eigen::Matrix4d::Identity() / (2 * usual_error * usual_error);
    Eigen::Vector4d seen = Eigen::Vector4d::Zero();
    for (int window = 0; window < bins.cols(); window += step) {
        for (int bin = 0; bin < max_tones; ++bin) {
            const Eigen::Vector4d re = leaks[window].row(bin).real().cast<double>();
            const Eigen::Vector4d im = leaks[window].row(bin).imag().cast<double>();
            const double weight = weights(bin, window / step);
            normal += (weight * re) * re.transpose() + (weight * im) * im.transpose();
            seen += weight * (bins(bin, window).real() * re + bins(bin, window).imag() * im);
        }
    }
    const Eigen::Vector4f errors = normal.ldlt().solve(seen).cast<float>();
    for (int window = 0; window < bins.cols() && errors.allFinite(); ++window) {
        bins.col(window) -= leaks[window].lazyProduct(errors);
    }
}

} // namespace gr::nbiot::lte::frontend
#endif
