// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/joint_detector.h"

#include "dsp/zp/overlap.h"

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

//! How many subcarriers beyond the tones count as near.
constexpr double margin = 6;

//! The subcarriers that NB-IoT disturbs and that are heard at all, nearest first.
std::vector<int>
near_subcarriers(const lte_detector& lte, support run, const std::vector<bool>& silent)
{
    const geometry shape = lte.channel.shape();
    const double per_bin = double(shape.subcarriers) / shape.size();
    const double half_width = (run.tones - 1) / 2.0 * per_bin;
    const auto distance = [&](int k) {
        return std::abs(
            std::remainder(k - run.first_bin * per_bin - half_width, shape.subcarriers));
    };
    std::vector<int> near;
    for (int k = 0; k < shape.subcarriers; ++k) {
        if (!silent[k] && lte.variances[k] < 0.999f && distance(k) <= half_width + margin) {
            near.push_back(k);
        }
    }
    std::sort(near.begin(), near.end(), [&](int a, int b) { return distance(a) < distance(b); });
    return near;
}

//! (G + I/α)⁻¹, which takes the whitened tones to their linear estimates.
std::vector<cd> linear_filter(const canceller& whitener, const tone_grid& grid)
{
    const int tones = grid.run.tones;
    const std::vector<double> powers = grid.powers();
    std::vector<cd> loaded = whitener.gram(grid.run);
    for (int i = 0; i < tones; ++i) {
        loaded[i * tones + i] += 1 / powers[i];
    }
    return invert_hermitian(loaded, tones);
}

} // namespace

void detect_jointly(lte_detector& lte,
                    const cf* spectra,
                    const std::vector<bool>& silent,
                    const tone_grid& grid,
                    cf* lte_symbols)
{
    const geometry shape = lte.channel.shape();
    const int size = shape.size(), first = grid.run.first_bin, tones = grid.run.tones;
    const std::vector<int> near = near_subcarriers(lte, grid.run, silent);
    std::vector<int> not_subtracted = near;
    for (int k = 0; k < shape.subcarriers; ++k) {
        if (silent[k]) {
            not_subtracted.push_back(k);
        }
    }
    const std::vector<cd> filter = linear_filter(lte.whitener, grid);
    overlap shared(lte.channel, near, grid, lte.whitener.noise_power());
    buffer bins(size), subcarriers(shape.subcarriers);
    std::vector<cd> linear(tones), matched(tones + near.size());

    for (size_t symbol = 0; symbol < grid.symbols; ++symbol) {
        const cf* spectrum = spectra + symbol * size;
        const auto estimate_lte_without = [&](const cd* nbiot, cf* estimates) {
            std::copy_n(spectrum, size, bins.begin());
            for (int i = 0; i < tones; ++i) {
                bins[first + i] -= cf(nbiot[i]);
            }
            lte.estimate(bins.data(), estimates);
        };

        lte.whitener.whiten(spectrum, bins.data());
        for (int i = 0; i < tones; ++i) {
            linear[i] = 0;
            for (int j = 0; j < tones; ++j) {
                linear[i] += filter[i * tones + j] * cd(bins[first + j]);
            }
        }
        estimate_lte_without(linear.data(), subcarriers.data());
        soft_decide(
            subcarriers.data(), lte.variances.data(), shape.subcarriers, subcarriers.data());
        for (const int k : not_subtracted) {
            subcarriers[k] = 0;
        }
        lte.channel.transmit(subcarriers.data(), bins.data());
        for (int k = 0; k < size; ++k) {
            bins[k] = spectrum[k] - bins[k];
        }

        lte.channel.match(bins.data(), subcarriers.data());
        std::copy_n(bins.begin() + first, tones, matched.begin());
        for (size_t i = 0; i < near.size(); ++i) {
            matched[tones + i] = subcarriers[near[i]];
        }
        shared.detect(symbol, matched.data());
        estimate_lte_without(shared.tone_means(), lte_symbols + symbol * shape.subcarriers);
    }
}

} // namespace gr::nbiot::zp
