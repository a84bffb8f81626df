// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/expectation_propagation.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/zp/expectation_propagation.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::nbiot::zp::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! Adds weight·c·cᵀ to the lower triangle, in blocks of four rows that may reach beyond it.
void add_outer_product(double* matrix, int stride, int order, const double* column, double weight)
{
    const hn::CappedTag<double, 4> d;
    for (int row = 0; row < order; row += 4) {
        hn::Vec<decltype(d)> scales[4];
        for (int i = 0; i < 4; ++i) {
            scales[i] = hn::Set(d, weight * column[row + i]);
        }
        for (int at = 0; at < row + 4; at += hn::Lanes(d)) {
            const auto values = hn::LoadU(d, column + at);
            for (int i = 0; i < 4; ++i) {
                double* entries = matrix + (row + i) * stride + at;
                hn::StoreU(hn::MulAdd(scales[i], values, hn::LoadU(d, entries)), d, entries);
            }
        }
    }
}

} // namespace gr::nbiot::zp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::nbiot::zp {

HWY_EXPORT(add_outer_product);

namespace {

constexpr double least_variance = 1e-13;
//! A visit that would move the marginal by less than this share of its spread is skipped.
constexpr double settled = 0.1;
//! A site of negative precision could make the covariance indefinite.
constexpr double least_site_precision = 0.01;

} // namespace

expectation_propagation::expectation_propagation(int unknowns)
    : d_stride((unknowns + 3) / 4 * 4),
      d_sites(unknowns),
      d_beliefs(unknowns),
      d_mean(d_stride),
      d_covariance(d_stride * d_stride),
      d_column(d_stride)
{
}

void expectation_propagation::run(const double* mean,
                                  const double* start,
                                  const double* prior_precision,
                                  const schedule& plan)
{
    const int unknowns = d_beliefs.size();
    d_sites.clear();
    std::fill(d_covariance.begin(), d_covariance.end(), 0.0);
    for (int i = 0; i < unknowns; ++i) {
        d_sites.push_back({ i, 0, prior_precision[i] });
        d_mean[i] = mean[i];
        std::copy_n(start + i * unknowns, i + 1, &covariance(i, 0));
    }
    double movement = 1;
    for (int sweep = 0; sweep < plan.sweeps && movement > settled; ++sweep) {
        movement = 0;
        for (int slot = d_sites.size() - 1; slot >= 0; --slot) {
            movement = std::max(movement, visit(slot, plan));
        }
    }
}

double expectation_propagation::visit(int slot, const schedule& plan)
{
    site& open = d_sites[slot];
    const double mean = d_mean[slot];
    const double variance = std::max(covariance(slot, slot), least_variance);
    const double field = mean / variance - open.field;
    const double precision = std::max(1 / variance - open.precision, 0.0);
    const bool certain = std::abs(field) > plan.certainty;
    d_beliefs[open.unknown] = { field, precision, certain };
    if (certain) {
        set_marginal(slot, std::copysign(1.0, field), 0);
        remove(slot);
        return 1;
    }

    const double wanted_mean = std::tanh(field);
    const double wanted_variance =
        std::min(1 - wanted_mean * wanted_mean, 1 / (precision + least_site_precision));
    const double movement = std::max(std::abs(wanted_mean - mean) / std::sqrt(variance),
                                     std::abs(wanted_variance / variance - 1) / 2);
    if (movement > settled) {
        const double new_mean = mean + plan.step * (wanted_mean - mean);
        const double new_variance = variance + plan.step * (wanted_variance - variance);
        open.field += new_mean / new_variance - mean / variance;
        open.precision += 1 / new_variance - 1 / variance;
        set_marginal(slot, new_mean, new_variance);
    }
    return movement;
}

void expectation_propagation::set_marginal(int slot, double mean, double variance)
{
    const int order = d_sites.size();
    std::copy_n(&covariance(slot, 0), slot, d_column.begin());
    for (int row = slot; row < order; ++row) {
        d_column[row] = covariance(row, slot);
    }
    std::fill(d_column.begin() + order, d_column.end(), 0.0);
    const double old_variance = std::max(d_column[slot], least_variance);
    const double shift = (mean - d_mean[slot]) / old_variance;
    for (int row = 0; row < order; ++row) {
        d_mean[row] += shift * d_column[row];
    }
    const double weight = (variance - old_variance) / (old_variance * old_variance);
    HWY_DYNAMIC_DISPATCH(add_outer_product)(
        d_covariance.data(), d_stride, order, d_column.data(), weight);
}

void expectation_propagation::remove(int slot)
{
    const int last = d_sites.size() - 1;
    for (int other = 0; other < last; ++other) {
        covariance(std::max(slot, other), std::min(slot, other)) = covariance(last, other);
    }
    covariance(slot, slot) = covariance(last, last);
    d_mean[slot] = d_mean[last];
    d_sites[slot] = d_sites[last];
    d_sites.pop_back();
}

} // namespace gr::nbiot::zp
#endif
