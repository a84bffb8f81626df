// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/follower.h"

#include "dsp/lte/log_add.h"

#include <numeric>

namespace gr::nbiot::lte::nprach {
namespace {

//! An LLR: a preamble is followed until it has fallen so far below its peak.
constexpr double lost_llr = 14;
//! Of the gain's power: the variance of its change in a repetition, and over the gap. Fading at
//! 7 Hz gives these.
constexpr double drift = 0.03, drift_in_the_gap = 0.5;
//! The chances that the gain's phase jumps, that all of it does, and that another signal of such
//! power looks like a repetition.
constexpr double phase_jump = 0.1, jump = 3e-3, impostor = 3e-4;
//! In nats, for a pattern from which another preamble lies as far as it did; and the chance that
//! such company misleads.
constexpr double company_llr = 5, misled = 0.02;
//! In nats, against a band that no cell has, if the seed's subcarriers are rightly numbered.
constexpr double odd_band_llr = 4;
//! Noise makes a pattern's four groups differ by this many times its variance once in 50.
constexpr double chance_misfit = 2.5;
//! In nats. It ends the search where another signal hides everything.
constexpr double cost_of_a_repetition = 0.25;
//! In rad², times a repetition's SNR: the variance of the phase that it predicts for the next.
constexpr double turn_variance = 22;

//! The subcarriers that the three bands span beyond one.
constexpr int reach = 2 * (bands - 1);

//! A group's subcarrier, from the lowest of all bands.
constexpr int tone_of(int band, int pattern, int group)
{
    const int paired = pattern ^ (group == 1 || group == 2);
    return 2 * band + (paired + 6 * (group >= 2)) % band_size;
}

//! ln I₀, within 0.1.
double log_bessel(double value)
{
    const double root = std::sqrt(value * value + 1);
    return root - 1 - std::log(root) / 2;
}

} // namespace

gain_tracker::gain_tracker(
    const antenna_vector& gains, double noise, double power, int known, double first_drift)
    // A weak repetition was picked for its luck, so the power is better known than its gains.
    : d_gains(gains * float(std::min(std::sqrt(power / (gains.squaredNorm() + tiny)), 1.0))),
      d_power(power / gains.size()),
      d_variance(noise + first_drift * d_power),
      d_turn_variance(turn_variance * noise / (power + noise) / std::pow(known, 3))
{
}

void gain_tracker::predict()
{
    d_gains *= sample(std::polar(1.0, d_turn));
    d_variance += drift * d_power;
}

std::complex<double> gain_tracker::pull(const antenna_vector& gains, double noise) const
{
    return 2.0 * std::complex<double>(d_gains.dot(gains)) / (d_variance + noise);
}

double gain_tracker::ratio(const antenna_vector& gains, double noise) const
{
    const auto density = [&](double distance, double variance) {
        return -distance / variance - gains.size() * std::log(variance);
    };
    // The common phase has a von Mises prior about the prediction, or else a uniform one.
    const double size = gains.squaredNorm(), focus = 1 / (d_turn_variance + 1e-4);
    const auto towards = pull(gains, noise);
    const double steady = log_add(log_bessel(std::abs(towards + focus)) - log_bessel(focus),
                                  log_bessel(std::abs(towards)) + std::log(phase_jump));
    const double apart = density(size + d_gains.squaredNorm(), d_variance + noise);
    const double any_gain = density(size, d_power + noise);
    const double present =
        log_add(apart + steady - std::log1p(phase_jump), any_gain + std::log(jump));
    const double absent = log_add(density(size, noise), any_gain + std::log(impostor));
    return std::exp(std::clamp(present - absent, -60.0, 60.0));
}

void gain_tracker::update(const antenna_vector& gains, double noise)
{
    const auto towards = pull(gains, noise);
    const double trust = 1 - 1 / (1 + d_turn_variance * std::abs(towards));
    const double step = trust * std::arg(towards), branches = gains.size();
    d_turn += step;
    d_turn_variance *= 1 - trust / 2;
    d_gains *= sample(std::polar(1.0, step));
    const antenna_vector error = gains - d_gains;
    const double variance = std::max(d_variance, error.squaredNorm() / branches - 3 * noise);
    const double share = variance / (variance + noise);
    d_gains += float(share) * error;
    d_variance = (1 - share) * variance;
    d_power += (gains.squaredNorm() / branches - d_power) / 8;
}

walk::walk(const residual& carrier, const estimate& anchor, int known, int direction, int gap)
    : d_anchor(anchor),
      d_direction(direction),
      d_gap(gap),
      d_own(read(carrier, 0)),
      d_tracker(d_own.gains[own_pattern(0)],
                d_own.noises[own_pattern(0)],
                anchor.power,
                known,
                gap ? drift_in_the_gap : 0)
{
}

int walk::lowest() const
{
    return *std::min_element(d_anchor.subcarriers.begin(), d_anchor.subcarriers.end()) - reach;
}

int walk::own_pattern(int band) const { return d_anchor.subcarriers[0] - lowest() - 2 * band; }

place walk::read(const residual& carrier, int offset) const
{
    const int branches = carrier.antennas(), count = d_anchor.group_size() / symbol_size;
    group_reader reader(carrier, d_anchor);
    std::array<std::array<antenna_vector, band_size + reach>, groups> means;
    std::array<double, band_size + reach> scatters{};
    scatter_matrix spatial(branches);
    for (int group = 0, first = lowest(); group < groups; ++group) {
        reader.seek(offset + d_anchor.offsets[group]);
        for (int tone = 0; tone < band_size + reach; ++tone) {
            const group_symbols symbols = reader.at(first + tone);
            means[group][tone] = symbols.mean();
            scatters[tone] += symbols.scatter() / (groups * groups * groups * count);
            if (branches > 1) {
                spatial.add(symbols);
            }
        }
    }
    // Interference from one direction is that much stronger there than on average.
    const double trace = spatial.sum.trace().real();
    const double focus = trace > 0 ? branches * spatial.sum.squaredNorm() / trace / trace : 1;

    place seen;
    for (int at = 0; at < bands * band_size; ++at) {
        antenna_vector& gains = seen.gains[at] = antenna_vector::Zero(branches);
        double noise = 0, level = 0;
        for (int group = 0; group < groups; ++group) {
            const int tone = tone_of(at / band_size, at % band_size, group);
            gains += means[group][tone] * (1.0f / groups);
            level += means[group][tone].squaredNorm() / groups;
            noise += focus * scatters[tone];
        }
        // Noise gives the level a mean of 4·branches and a deviation of 2·√branches, in `noise`.
        const double least =
            std::max((groups * branches + 7 * std::sqrt(branches)) * noise, d_anchor.power / 10);
        seen.occupancy[at] = std::clamp(level / least - 1, 0.0, 1.0);
        // A pattern that shares only two groups with a preamble shows it by how its groups differ.
        const double misfit = (level - gains.squaredNorm()) / (branches * (groups - 1));
        seen.noises[at] = std::max(noise, misfit / chance_misfit);
    }
    return seen;
}

by_pattern<double> walk::priors(const place& seen) const
{
    by_pattern<double> all;
    for (int at = 0; at < bands * band_size; ++at) {
        const int first = at - at % band_size, own = own_pattern(at / band_size);
        double company = 0;
        for (int apart = 1; apart < band_size; ++apart) {
            company += d_own.occupancy[first + (own + apart) % band_size] *
                       seen.occupancy[first + (at + apart) % band_size];
        }
        all[at] = std::exp(company_llr * company);
    }
    const double mean = std::accumulate(all.begin(), all.end(), 0.0) / all.size();
    for (double& each : all) {
        each = ((1 - misled) * each / mean + misled) / band_size;
    }
    return all;
}

void walk::observe(const place& seen, int offset)
{
    d_tracker.predict();
    by_pattern<double> ratios = priors(seen);
    for (int at = 0; at < bands * band_size; ++at) {
        ratios[at] *= d_tracker.ratio(seen.gains[at], seen.noises[at]);
    }
    step& own = d_steps.emplace_back(step{ offset, {}, {}, {} });
    int best = 0;
    double most = -INFINITY;
    for (int band = 0; band < bands; ++band) {
        const auto first = ratios.begin() + band * band_size, end = first + band_size;
        const int at = std::max_element(first, end) - ratios.begin();
        if (const double llr = d_llrs[band] + std::log(ratios[at]); llr > most) {
            most = llr, best = at;
        }
        own.patterns[band] = at % band_size;
        own.powers[band] = seen.gains[at].squaredNorm();
        own.llrs[band] = std::log(std::accumulate(first, end, 1e-30)) - cost_of_a_repetition;
        d_llrs[band] += own.llrs[band];
        d_peak = std::max(d_peak, d_llrs[band]);
    }
    if (ratios[best] > 0.5) {
        d_tracker.update(seen.gains[best], seen.noises[best]);
    }
}

std::optional<int64_t> walk::advance(const residual& carrier)
{
    const int size = d_anchor.group_size();
    const std::size_t places = repetitions_before_gap - !d_gap;
    while (d_steps.size() < places &&
           *std::max_element(d_llrs.begin(), d_llrs.end()) >= d_peak - lost_llr) {
        const int offset = d_direction * (d_gap + groups * size * int(d_steps.size() + 1));
        const double end = d_anchor.end() + offset;
        if (const auto until = int64_t(std::ceil(end)) + symbol_size; !carrier.holds(until)) {
            return until;
        }
        if (d_anchor.start + offset < carrier.start() - size / 2 ||
            end > carrier.end() + size / 2) {
            break;
        }
        observe(read(carrier, offset), offset);
    }
    return {};
}

estimate walk::joined(const std::vector<step>& steps, int first, int end, int band) const
{
    estimate whole = d_anchor;
    whole.start += steps[first].offset;
    whole.offsets.clear(), whole.subcarriers.clear();
    for (int index = first; index < end; ++index) {
        for (int group = 0; group < groups; ++group) {
            const step& own = steps[index];
            whole.offsets.push_back(own.offset - steps[first].offset + d_anchor.offsets[group]);
            whole.subcarriers.push_back(lowest() + tone_of(band, own.patterns[band], group));
        }
    }
    return whole;
}

followed walk::run_with(const walk& before, const std::vector<int>& band_starts) const
{
    std::vector<step> steps(before.d_steps.rbegin(), before.d_steps.rend());
    const int anchor = steps.size();
    const double level = d_anchor.power;
    steps.push_back(
        { 0, {}, { level, level, level }, { own_pattern(0), own_pattern(1), own_pattern(2) } });
    steps.insert(steps.end(), d_steps.begin(), d_steps.end());

    followed best{ d_anchor, 1, lowest(), 0, 0 };
    double most = -INFINITY;
    for (int count = 1; count <= repetitions_before_gap; count *= 2) {
        for (int from = anchor - count + 1; from <= anchor; ++from) {
            // A run may overhang what was walked, where the recording ends or the preamble fades.
            const int first = std::max(from, 0), end = std::min<int>(from + count, steps.size());
            for (int band = 0; band < bands; ++band) {
                double llr = -0.01 * (count - end + first), energy = 0;
                for (int index = first; index < end; ++index) {
                    llr += steps[index].llrs[band];
                    energy += steps[index].powers[band] * groups * d_anchor.group_size();
                }
                const int start = lowest() + 2 * band;
                const bool odd = !std::count(band_starts.begin(), band_starts.end(), start);
                if (llr - odd * odd_band_llr > most) {
                    most = llr - odd * odd_band_llr;
                    best = {
                        joined(steps, first, end, band), count, start, llr, energy / symbol_size
                    };
                }
            }
        }
    }
    return best;
}

std::optional<estimate> walk::added_to(const estimate& whole, int band_start) const
{
    const int band = std::clamp((band_start - lowest()) / 2, 0, bands - 1);
    std::size_t count = 0;
    double sum = 0, most = lost_llr;
    for (std::size_t index = 0; index < d_steps.size(); ++index) {
        if ((sum += d_steps[index].llrs[band]) > most) {
            most = sum, count = index + 1;
        }
    }
    if (!count) {
        return {};
    }
    std::vector<step> steps = d_steps;
    steps.resize(steps.size() == repetitions_before_gap ? steps.size() : count);
    if (d_direction < 0) {
        std::reverse(steps.begin(), steps.end());
    }
    const estimate other = joined(steps, 0, steps.size(), band);
    estimate both = d_direction > 0 ? whole : other;
    both.append(d_direction > 0 ? other : whole);
    return both;
}

} // namespace gr::nbiot::lte::nprach
