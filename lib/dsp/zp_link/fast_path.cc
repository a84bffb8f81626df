// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/fast_path.h"

#include "dsp/zp/equalizer.h"
#include "dsp/zp/lte_channel.h"
#include "dsp/zp/support_search.h"
#include "dsp/zp_link/whitened_bins.h"

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

constexpr int one_symbol_in = 15;

candidate
search(canceller& whitener, const cf* samples, int rows, int size, const std::vector<int>& sizes)
{
    const int symbols = (rows + one_symbol_in - 1) / one_symbol_in;
    buffer whitened(symbols * size);
    for (int symbol = 0; symbol < symbols; ++symbol) {
        cf* own = &whitened[symbol * size];
        to_spectra(samples + symbol * one_symbol_in * size, 1, size, own);
        whitener.whiten(own, own);
    }
    std::vector<cd> precision(max_tones * size);
    for (int offset = 0; offset < *std::max_element(sizes.begin(), sizes.end()); ++offset) {
        whitener.diagonal(offset, 0, size, &precision[offset * size]);
    }
    std::vector<float> score(size);
    return most_likely_support(
        { whitened.data(), precision.data(), symbols, size }, sizes, score.data());
}

pilot_fit channel_of(const frame_plan& plan,
                     const std::vector<cf>& whitened,
                     const std::vector<cd>& gram,
                     int tones)
{
    pilot_grid pilots{ tones, {}, plan.pilots.at(tones).data(), {}, gram };
    for (const int row : plan.pilot_rows) {
        pilots.times.push_back(plan.times[row]);
        std::copy_n(&whitened[row * tones], tones, std::back_inserter(pilots.whitened));
    }
    return fit_pilots(pilots);
}

void demodulate(const frame_plan& plan,
                const std::vector<cf>& whitened,
                const std::vector<cd>& gram,
                fast_path_result& result)
{
    const int tones = result.run.tones;
    std::vector<cf> gains, estimates(whitened.size());
    std::vector<float> variances(whitened.size());
    for (const int time : plan.times) {
        const cd rotated = std::polar(1.0, result.channel.cfo_rad_per_symbol * time);
        for (const cd gain : result.channel.gains) {
            gains.emplace_back(gain * rotated);
        }
    }
    const tone_grid grid{
        plan.times.size(), { 0, tones }, gains.data(), estimates.data(), variances.data()
    };
    equalize_whitened(whitened.data(), tones, gram.data(), criterion::mmse, grid);

    for (int row = 0; row < int(plan.times.size()); ++row) {
        if (std::binary_search(plan.pilot_rows.begin(), plan.pilot_rows.end(), row)) {
            continue;
        }
        for (int at = row * tones; at < (row + 1) * tones; ++at) {
            const float scale = std::sqrt(8.0f) / variances[at];
            result.symbols.push_back(estimates[at]);
            result.soft_bits.push_back(estimates[at].real() * scale);
            result.soft_bits.push_back(estimates[at].imag() * scale);
        }
    }
}

} // namespace

std::optional<fast_path_result> linear_fast_path(const frame_plan& plan,
                                                 const cf* samples,
                                                 const std::vector<cd>& taps,
                                                 double noise_power,
                                                 const std::vector<int>& sizes,
                                                 double least_llr)
{
    const int size = plan.shape.size(), rows = plan.times.size();
    canceller whitener(plan.shape, precise_dft(taps, size), noise_power);
    const candidate best = search(whitener, samples, rows, size, sizes);
    if (!(best.log_likelihood_ratio >= least_llr)) {
        return {};
    }
    std::vector<cf> whitened(rows * best.run.tones);
    whitened_bins(whitener, samples, rows, size, best.run, whitened.data());
    const std::vector<cd> gram = whitener.gram(best.run);
    fast_path_result result{ best.run, channel_of(plan, whitened, gram, best.run.tones), {}, {} };
    demodulate(plan, whitened, gram, result);
    return result;
}

} // namespace gr::nbiot::zp
