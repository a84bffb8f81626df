// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/recovery/samp.h"

#include <algorithm>

namespace gr::nbiot::recovery {
namespace {

//! A smaller relative improvement is rounding.
constexpr double min_improvement = 1e-6;

} // namespace

samp::samp(int bins, int padding, const samp_settings& settings)
    : d_bins(bins), d_padding(padding), d_settings(settings), d_fit(bins, padding)
{
}

const std::vector<int>&
samp::pursue(const std::complex<float>* correlation, double energy, const bool* allowed)
{
    d_fit.set_correlation(correlation);
    d_allowed.clear();
    const bool* end = allowed + d_bins;
    for (const bool* at = allowed; (at = std::find(at, end, true)) != end; at++) {
        d_allowed.push_back(at - allowed);
    }
    d_held.clear();
    d_accepted.clear();
    d_explained = 0;
    correlate_residual();

    const int last_size = std::min<int>(d_settings.max_size, d_allowed.size());
    for (int size = 1; size <= last_size; size++) {
        const double before = d_explained;
        run_stage(size);
        const double residual_per_row = std::max(energy - d_explained, 0.0) / d_padding;
        if (d_explained - before <= d_settings.min_gain * residual_per_row) {
            break;
        }
        d_accepted = d_held;
    }
    return d_accepted;
}

void samp::run_stage(int size)
{
    while (true) {
        d_trial = d_held;
        // One more is ranked, since the next stage usually starts from the same residual.
        if (d_ranked < size) {
            rank_strongest(d_by_correlation, d_ranked = size + 1);
        }
        take_first(d_by_correlation, size);

        d_fit.fit(d_trial.data(), d_trial.size(), d_settings.ridge);
        const std::complex<double>* weights = d_fit.weights();
        d_by_weight.clear();
        for (size_t i = 0; i < d_trial.size(); i++) {
            d_by_weight.push_back({ static_cast<float>(std::norm(weights[i])), d_trial[i] });
        }
        d_trial.clear();
        rank_strongest(d_by_weight, size);
        take_first(d_by_weight, size);
        if (std::is_permutation(d_trial.begin(), d_trial.end(), d_held.begin(), d_held.end())) {
            return;
        }

        const double explained = d_fit.fit(d_trial.data(), d_trial.size());
        if (!(explained > d_explained * (1 + min_improvement))) {
            return;
        }
        d_held = d_trial;
        d_explained = explained;
        correlate_residual();
    }
}

// A^H r = A^H y - (A^H A) x, where the last fit gave x.
void samp::correlate_residual()
{
    const size_t count = d_allowed.size();
    d_residual.resize(count);
    for (size_t i = 0; i < count; i++) {
        d_residual[i] = d_fit.correlation(d_allowed[i]);
    }
    const std::complex<double>* weights = d_fit.weights();
    for (size_t k = 0; k < d_held.size(); k++) {
        const std::complex<float> weight(weights[k]);
        const int column = d_held[k];
        for (size_t i = 0; i < count; i++) {
            d_residual[i] -= weight * d_fit.inner_product(d_allowed[i], column);
        }
    }
    d_by_correlation.resize(count);
    d_ranked = 0;
    for (size_t i = 0; i < count; i++) {
        d_by_correlation[i] = { std::norm(d_residual[i]), d_allowed[i] };
    }
}

// An insertion sort that keeps only the front, since few of the many get there.
void samp::rank_strongest(std::vector<ranked>& ranking, int count)
{
    const int size = ranking.size(), front = std::min(count, size);
    for (int i = 1; i < size; i++) {
        int place = std::min(i, front);
        const ranked entry = ranking[i];
        if (entry.strength > ranking[place - 1].strength) {
            ranking[i] = ranking[place - 1];
            for (place--; place > 0 && entry.strength > ranking[place - 1].strength; place--) {
                ranking[place] = ranking[place - 1];
            }
            ranking[place] = entry;
        }
    }
}

void samp::take_first(const std::vector<ranked>& ranking, int count)
{
    for (int i = 0; i < std::min<int>(count, ranking.size()); i++) {
        if (std::find(d_trial.begin(), d_trial.end(), ranking[i].column) == d_trial.end()) {
            d_trial.push_back(ranking[i].column);
        }
    }
}

} // namespace gr::nbiot::recovery
