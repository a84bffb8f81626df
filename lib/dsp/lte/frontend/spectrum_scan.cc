// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/spectrum_scan.h"

#include "dsp/lte/frontend/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::frontend {
namespace {

//! A signal is compared with a flank on either side, beyond a gap for its own skirts.
constexpr double gap_hz = 30e3, flank_hz = 75e3;
//! How far a device's harmonics reach: the fifth of its outermost tone, from the opposite one.
constexpr double distortion_hz = 6 * 90e3;
//! The Hann taper makes a mean over bins as unsteady as one over so many times fewer.
constexpr float taper_correlation = 1.94f;
//! In ms. NB-IoT's longest run of one phase is a preamble's symbol group, of 1.6 ms.
constexpr int spur_lag = 2;

int size_for(double rate) { return std::exp2(std::ceil(std::log2(std::max(rate / 16e3, 32.0)))); }

//! Brings the usual sample to about 1.
float gain_for(const std::vector<signal>& antennas)
{
    float usual = 0;
    for (const signal& samples : antennas) {
        std::vector<float> sizes;
        for (std::ptrdiff_t at = 0; at < samples.size; at += samples.size / 128 + 1) {
            const float size =
                std::abs(samples.data[at].real()) + std::abs(samples.data[at].imag());
            if (std::isnormal(size)) {
                sizes.push_back(size);
            }
        }
        usual = std::max(usual, quantile(Eigen::ArrayXf::Map(sizes.data(), sizes.size()), 0.9));
    }
    return usual ? 1 / usual : 1;
}

} // namespace

spectrum_scan::circular_sums::circular_sums(const Eigen::ArrayXf& powers)
    : d_half(powers.size() / 2), d_sums(2 * powers.size() + 1)
{
    for (int at = 0; at < 4 * d_half; ++at) {
        d_sums[at + 1] = d_sums[at] + powers[(at + d_half) & (2 * d_half - 1)];
    }
}

spectrum_scan::spectrum_scan(double sample_rate)
    : d_rate(sample_rate),
      d_size(size_for(sample_rate)),
      d_windows(std::clamp(2048 / d_size, 3, 8)),
      d_transform(d_size, -0.5, true)
{
}

void spectrum_scan::look(const std::vector<signal>& antennas)
{
    // A little less than a millisecond, so that the windows do not keep to LTE's symbols.
    const int hop = d_rate / 1043 / d_windows,
              count = std::max<int64_t>(antennas[0].size - d_size + hop, 0) / hop / d_windows;
    const float gain = gain_for(antennas);
    d_powers.setZero(d_size, count);
    d_spectra.resize(antennas.size());
    Eigen::ArrayXf totals = Eigen::ArrayXf::Zero(antennas.size());
    for (size_t antenna = 0; antenna < antennas.size(); ++antenna) {
        d_spectra[antenna].resize(d_size, count * d_windows);
        for (int window = 0; window < count * d_windows; ++window) {
            auto bins = d_spectra[antenna].col(window);
            const sample* spectrum = d_transform(antennas[antenna], int64_t{ window } * hop);
            Eigen::Map<Eigen::VectorXf> parts(reinterpret_cast<float*>(bins.data()), 2 * d_size);
            parts =
                gain * Eigen::VectorXf::Map(reinterpret_cast<const float*>(spectrum), 2 * d_size);
            if (const float energy = parts.squaredNorm(); energy < 1e24f) {
                totals[antenna] += energy;
                add_powers(bins.data(), d_size, 1.0f / d_windows, &d_powers(0, window / d_windows));
            } else {
                bins.setZero();
            }
        }
    }
    totals.maxCoeff(&d_loudest);
    const Eigen::ArrayXf means = d_powers.rowwise().sum() / std::max(count, 1);
    d_usual = circular_sums(means);
    // A radio's filter falls off over the outer fifth of its band.
    d_noise = quantile(means.segment(d_size / 10, d_size * 4 / 5), 0.1);
}

std::vector<spectrum_scan::peak>
spectrum_scan::peaks_in(const Eigen::ArrayXf& powers, int cells, frequency_span ignored) const
{
    const circular_sums sum(powers);
    const int gap = bins_in(gap_hz), flank = bins_in(flank_hz);
    const double least = std::max(d_noise, threshold::dynamic_range * powers.maxCoeff()) + tiny;
    const double uneven = threshold::uneven_noise * d_noise;
    const double noisy_flank =
        uneven * threshold::clear_of_noise(cells * flank / taper_correlation, 1.5);
    std::vector<peak> passed;
    for (const int tones : { 1, 3, 6, 12 }) {
        const int width = std::min(bins_in(tones * spacing_hz), d_size);
        const float count = cells * std::max(width / taper_correlation, 1.0f);
        const double margin =
            std::max(threshold::clear_of_noise(count), threshold::least_rise(tones));
        for (int first = 0, end = width; end <= d_size; ++first, ++end) {
            if (sum(first, width) <= margin * least * width) {
                continue;
            }
            if (const double hz = frequency_hz((first + end - 1) / 2.0); ignored.holds(hz)) {
                first += int((ignored.high - hz) / d_rate * d_size);
                end = first + width;
                continue;
            }
            const double level = sum(first, width) / width;
            const auto flanks = [&](const circular_sums& of) {
                return std::max(of(first - gap - flank, flank), of(end + gap, flank)) / flank;
            };
            // A wide signal that comes and goes may have left these flanks empty by chance.
            const double now = flanks(sum), usual = flanks(d_usual);
            const double around = std::max({ now, usual, least });
            const double wide = std::max({ now - noisy_flank, usual - uneven, 0.0 });
            if (level <= margin * around + threshold::wide_ripple * wide ||
                std::max(sum(first - gap, gap), sum(end, gap)) > level * gap) {
                continue;
            }
            peak own{ first, end - 1, 0, 0, 0, 0, level > threshold::clear_rise * around };
            const float top = powers.segment(first, width).maxCoeff(&own.strongest);
            const float edge = std::min<float>(
                std::max<float>(top / threshold::same_level, (level + around) / 2), top);
            while (powers[own.first] < edge) {
                ++own.first;
            }
            while (powers[own.last] < edge) {
                --own.last;
            }
            own.strongest += first;
            own.level = top;
            own.excess = top - around;
            own.llr = count * (level / around - 1 - std::log(level / around));
            passed.push_back(own);
        }
    }
    std::stable_sort(passed.begin(), passed.end(), [](auto& a, auto& b) { return a.llr > b.llr; });
    std::vector<peak> found;
    for (const peak& own : passed) {
        const auto explains = [&](const peak& other) {
            const auto within = [&](int reach, int first, int last) {
                return own.first <= last + reach && first <= own.last + reach;
            };
            const bool mirrored = within(gap, d_size - other.last, d_size - other.first);
            const bool near = within(bins_in(distortion_hz), other.first, other.last);
            return within(gap, other.first, other.last) ||
                   (mirrored && own.level < threshold::emissions * other.level) ||
                   (near && own.level < threshold::distortion * other.level);
        };
        if (std::none_of(found.begin(), found.end(), explains)) {
            found.push_back(own);
        }
    }
    return found;
}

bool spectrum_scan::is_unmodulated(const peak& own) const
{
    const int lag = spur_lag * d_windows, pairs = d_spectra[0].cols() - lag;
    sample sum;
    for (const Eigen::MatrixXcf& spectra : d_spectra) {
        const auto bin = spectra.row(own.strongest);
        sum += bin.head(pairs).dot(bin.tail(pairs));
    }
    return std::abs(sum) > threshold::steady_share * pairs * own.excess;
}

std::vector<narrow_signal> spectrum_scan::narrow_signals(frequency_span ignored)
{
    const int count = d_powers.cols();
    std::vector<peak> all;
    const bool tells_spurs = count >= 2 * spur_lag;
    if (tells_spurs) {
        d_spurs.clear();
    }
    // The longest look first, which tells the spurs best.
    for (int length : { count, 16, 8, 4, 2 }) {
        length = std::min(length, count);
        for (int next = 0; next < count; next += length) {
            const int first = std::min(next, count - length);
            Eigen::ArrayXf sum = d_powers.col(first);
            for (int column = first + 1; column < first + length; ++column) {
                sum += d_powers.col(column);
            }
            for (const peak& own : peaks_in(sum / length, length * d_windows, ignored)) {
                const bool known = std::any_of(d_spurs.begin(), d_spurs.end(), [&](int bin) {
                    return std::abs(bin - own.strongest) <= 1 &&
                           own.level < threshold::same_level * d_powers.row(bin).mean();
                });
                if (!known && tells_spurs && is_unmodulated(own)) {
                    d_spurs.push_back(own.strongest);
                } else if (!known) {
                    all.push_back(own);
                }
            }
        }
    }
    std::stable_sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.llr > b.llr; });
    std::vector<narrow_signal> signals;
    for (const peak& own : all) {
        // A tone reaches a bin beyond itself, to a quarter of its power.
        const double inset = std::min((own.last - own.first) / 2.0, 1.0);
        signals.push_back(
            { { frequency_hz(own.first + inset), frequency_hz(own.last - inset) }, own.clear });
    }
    return signals;
}

std::vector<double> spectrum_scan::loud_places() const
{
    const int width = std::min(bins_in(prb_size * spacing_hz), d_size), count = d_size / width;
    Eigen::ArrayXf levels(count), loudest = Eigen::ArrayXf::Zero(count);
    for (int column = 0; column < d_powers.cols(); ++column) {
        for (int place = 0; place < count; ++place) {
            levels[place] = d_powers.col(column).segment(place * width, width).mean();
        }
        loudest =
            (levels > threshold::emissions * levels.maxCoeff()).select(levels, 0).max(loudest);
    }
    const float margin = threshold::clear_of_noise(d_windows * width / taper_correlation, 7);
    std::vector<double> places;
    for (int place = 0; place < count; ++place) {
        if (loudest[place] > margin * d_noise) {
            places.push_back(frequency_hz((place + 0.5) * width));
        }
    }
    return places;
}

} // namespace gr::nbiot::lte::frontend
