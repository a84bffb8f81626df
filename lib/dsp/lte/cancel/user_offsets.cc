// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/cancel/user_offsets.h"

#include "dsp/lte/frontend/thresholds.h"

#include <Eigen/Cholesky>
#include <volk/volk.h>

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

//! In PRBs from the empty one. A user's edge may lie anywhere, and matters less the further it is.
constexpr int edges[] = { -16, -12, -10, -8, -7, -6, -5, -4, -3, -2, -1, 0,
                          1,   2,   3,   4,  5,  6,  7,  8,  9,  11, 13, 17 };
constexpr int groups = std::size(edges) - 1, span = 2 * far_users + prb_size;
//! The spread of the users' frequency errors, in subcarriers.
constexpr float usual_error = 150.0f / 15000;

//! What each subcarrier, from `far_users` below the PRB, leaks for an error of 1, as `leak` takes
//! it.
using leak_weights = Eigen::Array<float, 16, Eigen::Dynamic>;

leak_weights unit_weights(int fft_size)
{
    constexpr int furthest = far_users + prb_size;
    const double angle = pi / fft_size;
    std::array<float, 2 * furthest> by_distance{};
    for (int distance = 1; distance < std::min(furthest, fft_size); ++distance) {
        const std::complex<double> turned = phasor(distance / (2.0 * fft_size));
        by_distance[furthest + distance] = angle * turned.real() / turned.imag();
        by_distance[furthest - distance] = -by_distance[furthest + distance];
    }
    leak_weights weights = leak_weights::Zero(16, span);
    for (int row = 0; row < span; ++row) {
        std::reverse_copy(
            &by_distance[row + 1], &by_distance[row + 1] + prb_size, &weights(0, row));
        weights(prb_size, row) = angle;
    }
    weights.middleCols<prb_size>(far_users).setZero();
    return weights;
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

bool remove_user_offsets(prb_bins& bins, const Eigen::MatrixXcf& grid, int row_of_prb, int fft_size)
{
    leak_weights weights = unit_weights(fft_size);
    const auto edge = [&](int index) {
        return std::clamp<int>(edges[index] * prb_size, -row_of_prb, grid.rows() - row_of_prb) / 2 *
               2;
    };
    Eigen::Matrix<sample, prb_size, 1> leaked;
    const auto leak_from = [&](int first, int end, int window) {
        HWY_DYNAMIC_DISPATCH(leak)(grid.data() + window * grid.rows() + row_of_prb + first,
                                   weights.data() + 16 * (far_users + first),
                                   end - first,
                                   leaked.data());
    };
    // About 90 windows will do: the fit's own error then adds 1 % to the noise. Every seventh would
    // be the same symbol of each slot.
    const int step = std::clamp<int>(bins.cols() / 80, 1, 6);
    const Eigen::ArrayXXf scales = weights_for(bins, step).sqrt();
    // Each column holds the real and imaginary parts of one group's leaks; the last, the bins'.
    Eigen::MatrixXf parts(2 * scales.size(), groups + 1);
    for (int index = 0; index < scales.cols(); ++index) {
        for (int group = 0; group <= groups; ++group) {
            if (group < groups) {
                leak_from(edge(group), edge(group + 1), index * step);
            } else {
                leaked = bins.col(index * step);
            }
            auto* out = reinterpret_cast<sample*>(&parts(2 * prb_size * index, group));
            for (int bin = 0; bin < prb_size; ++bin) {
                out[bin] = leaked[bin] * scales(bin, index);
            }
        }
    }
    Eigen::MatrixXd products(groups + 1, groups + 1);
    for (int row = 0; row <= groups; ++row) {
        for (int column = 0; column <= row; ++column) {
            float product = 0;
            volk_32f_x2_dot_prod_32f(&product, &parts(0, row), &parts(0, column), parts.rows());
            products(row, column) = product;
        }
    }
    products.diagonal().head<groups>().array() += 1 / (2 * usual_error * usual_error);
    const Eigen::VectorXd seen = products.row(groups).head<groups>();
    const Eigen::VectorXd errors = products.topLeftCorner(groups, groups).ldlt().solve(seen);
    if (!(errors.dot(seen) > threshold::offsets_share * products(groups, groups))) {
        return false;
    }
    for (int group = 0; group < groups; ++group) {
        weights.middleCols(far_users + edge(group), edge(group + 1) - edge(group)) *= errors[group];
    }
    for (int window = 0; window < bins.cols(); ++window) {
        leak_from(edge(0), edge(groups), window);
        bins.col(window) -= leaked;
    }
    return true;
}

} // namespace gr::nbiot::lte::frontend
#endif
