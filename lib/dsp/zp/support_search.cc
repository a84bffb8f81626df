// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/support_search.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

namespace gr::nbiot::zp {
namespace {

constexpr int peaks_per_size = 2;
constexpr float weakest_peak = 0.3f; // as a share of the one before
constexpr size_t finalists = 6;
// Limits of α·G, beyond which the ratio is either nil or rounding error.
constexpr double least_snr = 1e-4, greatest_snr = 1e10;
// A Gaussian tone may be near zero and a QPSK tone may not, so the ratio favours wide runs.
constexpr double size_penalty = 2.5;
constexpr double impossible = -std::numeric_limits<double>::max();

bool more_likely(const candidate& a, const candidate& b)
{
    return a.log_likelihood_ratio - size_penalty * std::log(a.run.tones) >
           b.log_likelihood_ratio - size_penalty * std::log(b.run.tones);
}

//! The log-likelihood ratio of any run of one frame.
class likelihood
{
public:
    explicit likelihood(const whitened_frame& frame) : d_frame(frame), d_row_of(frame.bins, -1) {}

    //! With the tone power taken from the run's energy.
    candidate coarse(support run)
    {
        correlate(run);
        double excess = 0, spread = 0, trace = 0;
        for (int i = 0; i < run.tones; ++i) {
            const int bin = run.first_bin + i;
            const double expected = precision(bin, 0).real();
            trace += expected;
            excess += correlations(bin)[0].real() / d_frame.symbols - expected;
            for (int offset = 0; i + offset < run.tones; ++offset) {
                spread += (offset ? 2 : 1) * std::norm(precision(bin, offset));
            }
        }
        if (!(spread > 0 && trace > 0)) {
            return { run, 0, impossible };
        }
        return at(run, std::clamp(excess / spread, least_snr / trace, greatest_snr / trace));
    }

    //! With the best tone power: steps uphill in log α, each halved by a parabola.
    candidate refined(candidate best)
    {
        constexpr int most_steps = 12;
        double step = 1;
        for (int steps = 0; steps < most_steps && step > 0.1; ++steps) {
            const candidate below = at(best.run, best.tone_power * std::exp(-step));
            const candidate above = at(best.run, best.tone_power * std::exp(step));
            const double fall = best.log_likelihood_ratio - below.log_likelihood_ratio;
            const double drop = best.log_likelihood_ratio - above.log_likelihood_ratio;
            if (fall > 0 && drop > 0 && std::isfinite(fall + drop)) {
                const double vertex = step / 2 * (fall - drop) / (fall + drop);
                best =
                    std::min(best, at(best.run, best.tone_power * std::exp(vertex)), more_likely);
                step /= 4;
            } else {
                best = std::min({ best, below, above }, more_likely);
            }
        }
        return best;
    }

private:
    cd precision(int bin, int offset) const
    {
        return d_frame.precision[offset * d_frame.bins + bin];
    }
    const cd* correlations(int bin) const { return d_rows[d_row_of[bin]].data(); }

    //! Sums z[k]·conj(z[k + d]) over the frame, once for each bin k that is asked for.
    void correlate(support run)
    {
        for (int bin = run.first_bin; bin < run.first_bin + run.tones; ++bin) {
            if (d_row_of[bin] >= 0) {
                continue;
            }
            std::array<cd, max_tones> sums{};
            const int offsets = std::min(max_tones, d_frame.bins - bin);
            for (size_t symbol = 0; symbol < size_t(d_frame.symbols); ++symbol) {
                const cf* z = d_frame.whitened + symbol * d_frame.bins + bin;
                for (int offset = 0; offset < offsets; ++offset) {
                    sums[offset] += cd(z[0]) * std::conj(cd(z[offset]));
                }
            }
            d_row_of[bin] = d_rows.size();
            d_rows.push_back(sums);
        }
    }

    /*!
     * Factors G + I/α = L·D·Lᴴ and applies each elimination to the correlations Z as well. Then
     * the quadratic term is the sum of Z's diagonal over D.
     */
    candidate at(support run, double tone_power)
    {
        const int tones = run.tones;
        auto& [g, z, factor, shared] = d_work;
        for (int i = 0; i < tones; ++i) {
            for (int j = i; j < tones; ++j) {
                g[i][j] = precision(run.first_bin + i, j - i);
                z[i][j] = correlations(run.first_bin + i)[j - i];
            }
        }
        double quadratic = 0, determinant = 1;
        for (int i = 0; i < tones; ++i) {
            const double pivot = g[i][i].real() + 1 / tone_power;
            if (!(pivot > 0)) {
                return { run, tone_power, impossible };
            }
            quadratic += z[i][i].real() / pivot;
            determinant *= pivot * tone_power;
            for (int j = i + 1; j < tones; ++j) {
                factor[j] = g[i][j] * (1 / pivot);
                shared[j] = z[i][j] - factor[j] * (z[i][i].real() / 2);
            }
            for (int j = i + 1; j < tones; ++j) {
                for (int k = j; k < tones; ++k) {
                    g[j][k] -= std::conj(factor[j]) * g[i][k];
                    z[j][k] -= std::conj(factor[j]) * shared[k] + std::conj(shared[j]) * factor[k];
                }
            }
        }
        const double ratio = quadratic - d_frame.symbols * std::log(determinant);
        return { run, tone_power, std::isfinite(ratio) ? ratio : impossible };
    }

    const whitened_frame& d_frame;
    std::vector<int> d_row_of;
    std::vector<std::array<cd, max_tones>> d_rows;
    //! Kept here, since complex arrays are zeroed whenever they are made.
    struct {
        cd g[max_tones][max_tones], z[max_tones][max_tones]; //!< upper triangles
        cd factor[max_tones], shared[max_tones];
    } d_work;
};

void score_bins(const whitened_frame& frame, float* score)
{
    // Scaled so that single precision holds the squares, real and imaginary parts apart.
    const float scale = 1 / std::sqrt(frame.precision[0].real());
    std::vector<float> squares(2 * frame.bins);
    const float* parts = reinterpret_cast<const float*>(frame.whitened);
    for (int symbol = 0; symbol < frame.symbols; ++symbol, parts += squares.size()) {
        for (size_t i = 0; i < squares.size(); ++i) {
            squares[i] += (parts[i] * scale) * (parts[i] * scale);
        }
    }
    for (int k = 0; k < frame.bins; ++k) {
        const double expected = frame.symbols * frame.precision[k].real() * scale * scale;
        const double ratio = (squares[2 * k] + squares[2 * k + 1]) / expected;
        score[k] = ratio > 0 ? std::min(ratio, 1e30) : 0;
    }
}

//! How far from a promising run alternatives are sought.
int reach(int tones) { return tones / 2 + 3; }

std::vector<support> strongest_runs(const float* score, int bins, int tones)
{
    std::vector<float> totals(bins - tones + 1);
    for (int tone = 0; tone < tones; ++tone) {
        for (size_t first = 0; first < totals.size(); ++first) {
            totals[first] += score[first + tone];
        }
    }
    std::vector<support> runs;
    float least = 0;
    for (int peak = 0; peak < peaks_per_size; ++peak) {
        const int first = std::max_element(totals.begin(), totals.end()) - totals.begin();
        if (totals[first] < least) {
            break;
        }
        least = totals[first] * weakest_peak;
        runs.push_back({ first, tones });
        std::fill(totals.begin() + std::max(first - reach(tones), 0),
                  totals.begin() + std::min<int>(first + reach(tones) + 1, totals.size()),
                  -1.0f);
    }
    return runs;
}

} // namespace

candidate
most_likely_support(const whitened_frame& frame, const std::vector<int>& sizes, float* score)
{
    score_bins(frame, score);
    likelihood ratio(frame);
    std::vector<bool> tried(size_t(frame.bins) * max_tones);
    std::vector<candidate> fresh;
    const auto try_round = [&](support centre, int tones) {
        const int aligned = centre.first_bin + (centre.tones - tones) / 2;
        const int distance = reach(std::max(tones, centre.tones));
        for (int shift = -distance; shift <= distance; ++shift) {
            // The last bin is the first one's neighbour, though no run spans both.
            const int first = ((aligned + shift) % frame.bins + frame.bins) % frame.bins;
            if (first + tones <= frame.bins && !tried[first * max_tones + tones - 1]) {
                tried[first * max_tones + tones - 1] = true;
                fresh.push_back(ratio.coarse({ first, tones }));
            }
        }
    };

    for (const int tones : sizes) {
        for (const support run : strongest_runs(score, frame.bins, tones)) {
            try_round(run, tones);
        }
    }
    candidate best = fresh.front();
    while (!fresh.empty()) {
        const size_t kept = std::min(finalists, fresh.size());
        std::partial_sort(fresh.begin(), fresh.begin() + kept, fresh.end(), more_likely);
        fresh.resize(kept);
        for (const candidate& finalist : fresh) {
            best = std::min(best, ratio.refined(finalist), more_likely);
        }
        fresh.clear();
        for (const int tones : sizes) {
            try_round(best.run, tones);
        }
    }
    return best;
}

} // namespace gr::nbiot::zp
