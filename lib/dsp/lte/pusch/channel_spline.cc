// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/channel_spline.h"

namespace gr::nbiot::lte::pusch {
namespace {

constexpr int span = 4;
//! The upper knot's share in each subcarrier of a span.
constexpr float shares[span] = { 0.125f, 0.375f, 0.625f, 0.875f };

} // namespace

channel_spline::channel_spline(const Eigen::ArrayXf& weights, const Eigen::ArrayXXcf& sums)
{
    const int knots = weights.size() / span + 1;
    d_diagonal.setZero(knots);
    d_beside.setZero(knots);
    d_sums.setZero(knots, sums.cols());
    d_knots.resizeLike(d_sums);
    d_factors.resize(3, knots);
    const Eigen::Array4f up = Eigen::Array4f::Map(shares), down = 1 - up;
    for (int knot = 0; knot + 1 < knots; ++knot) {
        const Eigen::Array4f own = weights.segment<span>(knot * span);
        d_diagonal[knot] += (own * down * down).sum();
        d_diagonal[knot + 1] += (own * up * up).sum();
        d_beside[knot] = (own * down * up).sum();
        for (int antenna = 0; antenna < sums.cols(); ++antenna) {
            const std::complex<float>* values = &sums(knot * span, antenna);
            std::complex<float> all, upper;
            for (int bin = 0; bin < span; ++bin) {
                all += values[bin];
                upper += values[bin] * shares[bin];
            }
            d_sums(knot, antenna) += all - upper;
            d_sums(knot + 1, antenna) += upper;
        }
    }
}

double channel_spline::fit(double curvature)
{
    const int knots = d_diagonal.size(), antennas = d_sums.cols();
    const double stiffness = 1 / curvature;
    const auto bends = [&](int knot) { return stiffness * (knot > 0 && knot + 1 < knots); };
    // What the two columns before take from this one's diagonal and subdiagonal, and the next's.
    double taken = 0, taken_beside = 0, taken_next = 0;
    double explained = 0, determinant = 1, log_determinant = 0;
    d_knots = d_sums;
    for (int knot = 0; knot < knots; ++knot) {
        const double pivot =
            d_diagonal[knot] + bends(knot - 1) + 4 * bends(knot) + bends(knot + 1) - taken;
        const double beside = d_beside[knot] - 2 * (bends(knot) + bends(knot + 1)) - taken_beside;
        const double inverse = 1 / pivot, near = beside * inverse, far = bends(knot + 1) * inverse;
        d_factors.col(knot) << inverse, near, far;
        taken = taken_next + near * beside;
        taken_beside = far * beside;
        taken_next = far * bends(knot + 1);
        for (int antenna = 0; antenna < antennas; ++antenna) {
            std::complex<double>* own = &d_knots(knot, antenna);
            explained += (own->real() * own->real() + own->imag() * own->imag()) * inverse;
            if (knot + 1 < knots) {
                own[1] -= near * own[0];
            }
            if (knot + 2 < knots) {
                own[2] -= far * own[0];
            }
        }
        determinant *= pivot * curvature;
        if (knot % 16 == 15 || knot + 1 == knots) {
            log_determinant += std::log(determinant);
            determinant = 1;
        }
    }
    return explained - antennas * (log_determinant + 2 * std::log(stiffness));
}

void channel_spline::evaluate(Eigen::ArrayXXcf& channel) const
{
    const int knots = d_diagonal.size();
    channel.resize((knots - 1) * span, d_sums.cols());
    for (int antenna = 0; antenna < channel.cols(); ++antenna) {
        std::complex<double> above, beyond;
        for (int knot = knots - 1; knot >= 0; --knot) {
            const std::complex<double> own = d_knots(knot, antenna) * d_factors(0, knot) -
                                             d_factors(2, knot) * beyond -
                                             d_factors(1, knot) * above;
            const std::complex<float> low(own), rise(above - own);
            for (int bin = 0; bin < span && knot + 1 < knots; ++bin) {
                channel(knot * span + bin, antenna) = low + rise * shares[bin];
            }
            beyond = above;
            above = own;
        }
    }
}

} // namespace gr::nbiot::lte::pusch
