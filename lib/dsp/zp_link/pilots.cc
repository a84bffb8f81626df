// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/pilots.h"

#include "dsp/zp_link/cfo.h"

#include <Eigen/LU>

namespace gr::nbiot::zp {
namespace {

using square = Eigen::Matrix<cd, Eigen::Dynamic, Eigen::Dynamic, 0, max_tones, max_tones>;
using vector = Eigen::Matrix<cd, Eigen::Dynamic, 1, 0, max_tones, 1>;

// The priors: echoes spread evenly over so many symbols, either side of the frame's timing.
constexpr double delay_spreads[] = { 0, 0.01, 0.04, 0.12 };
// The LLR needed to accept that NB-IoT's frequency is not the frame's. Estimating one that is
// not there would only add phase noise.
constexpr double own_cfo_llr = 4;

square prior_shape(int tones, double spread)
{
    square shape(tones, tones);
    for (int apart = 0; apart < tones; ++apart) {
        const double angle = two_pi * spread * apart;
        const double correlation = angle > 0 ? std::sin(angle) / angle : 1;
        shape.diagonal(apart).fill(correlation);
        shape.diagonal(-apart).fill(correlation);
    }
    return shape;
}

} // namespace

pilot_fit fit_pilots(const pilot_grid& pilots)
{
    const int tones = pilots.tones, count = pilots.times.size();
    const square gram = square::Map(pilots.gram.data(), tones, tones).transpose();
    const Eigen::MatrixXcd sent = Eigen::MatrixXcf::Map(pilots.sent, tones, count).cast<cd>();
    const Eigen::MatrixXcd despread =
        Eigen::MatrixXcd::Map(pilots.whitened.data(), tones, count).cwiseProduct(sent.conjugate());
    const square precision = gram.cwiseProduct(sent.conjugate().lazyProduct(sent.transpose()));

    std::vector<cd> products(pilots.times.back() + 1);
    for (int a = 0; a < count; ++a) {
        for (int b = 0; b < a; ++b) {
            products[pilots.times[a] - pilots.times[b]] += despread.col(b).dot(despread.col(a));
        }
    }
    const double cfos[] = { 0, estimate_cfo(products).cfo_rad_per_symbol };
    vector matched[] = { despread.rowwise().sum(), vector::Zero(tones) };
    for (int b = 0; b < count; ++b) {
        matched[1] += despread.col(b) * std::polar(1.0, -cfos[1] * pilots.times[b]);
    }
    const double power = std::max<double>(matched[1].squaredNorm(), tones) /
                         precision.diagonal().real().squaredNorm();

    pilot_fit fit{ {}, 0, -HUGE_VAL, 0 };
    vector best = vector::Zero(tones);
    for (const double spread : delay_spreads) {
        const square prior = power * prior_shape(tones, spread);
        const Eigen::PartialPivLU<square> solver(square::Identity(tones, tones) +
                                                 prior.lazyProduct(precision));
        const double log_det = solver.matrixLU().diagonal().array().abs2().log().sum() / 2;
        for (const int own : { 0, 1 }) {
            const vector gains = solver.solve(prior.lazyProduct(matched[own]));
            const double llr = matched[own].dot(gains).real() - log_det - own * own_cfo_llr;
            if (llr > fit.llr) {
                fit.llr = llr;
                fit.cfo_rad_per_symbol = cfos[own];
                best = gains;
            }
        }
    }
    fit.gains.assign(best.begin(), best.end());
    const square weighted = gram * best.asDiagonal();
    const double explained = weighted.lazyProduct(sent).squaredNorm();
    const double signal = despread.squaredNorm() - count * gram.trace().real();
    fit.explained_share = explained / std::max({ signal, explained, 1e-300 });
    return fit;
}

} // namespace gr::nbiot::zp
