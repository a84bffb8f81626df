// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/estimator.h"

#include "dsp/lte/log_add.h"

#include <Eigen/Cholesky>

#include <set>

namespace gr::nbiot::lte::nprach {
namespace {

//! About 200 ms, over which a channel that fades at 1 Hz holds.
constexpr int coherent_groups = 32 * groups;
//! That are tried within a symbol.
constexpr int delays = 64;
constexpr int most_rounds = 4;

//! Runs of groups with no gap in them.
std::vector<span> coherent_parts(const estimate& own)
{
    std::vector<span> parts{ { 0, 1 } };
    for (int group = 1; group < int(own.offsets.size()); ++group) {
        if (own.offsets[group] - own.offsets[group - 1] > own.group_size() ||
            group - parts.back().first == coherent_groups) {
            parts.push_back({ group, group });
        }
        ++parts.back().end;
    }
    return parts;
}

//! Each group's own subcarrier.
std::vector<group_symbols> read_hops(const residual& carrier, const estimate& own, int spare)
{
    group_reader reader(carrier, own, spare);
    std::vector<group_symbols> all;
    for (std::size_t group = 0; group < own.offsets.size(); ++group) {
        reader.seek(own.offsets[group]);
        all.push_back(reader.at(own.subcarriers[group]));
    }
    return all;
}

//! The energy that the groups' means give at each θ (rows) and each delay within the starts.
Eigen::ArrayXXd
correlate(const std::vector<antenna_vector>& means, const estimate& own, start_range starts)
{
    const auto parts = coherent_parts(own);
    int size = 32;
    for (const auto [first, end] : parts) {
        size = std::max<int>(size, 4 * (end - first));
    }
    zp::dft transform(size);
    zp::buffer series(size), bins(size);
    Eigen::ArrayXXd surface = Eigen::ArrayXXd::Zero(size, delays);
    for (int delay = 0; delay < delays; ++delay) {
        const double late = own.start + delay * symbol_size / delays - starts.first;
        if (late - symbol_size * std::floor(late / symbol_size) > starts.second - starts.first) {
            continue;
        }
        for (const auto [first, end] : parts) {
            std::fill(series.begin(), series.end(), 0);
            for (int branch = 0; branch < means[0].size(); ++branch) {
                for (int group = first; group < end; ++group) {
                    const double cycles = double(delay) / delays * own.subcarriers[group];
                    series[group - first] = means[group][branch] * sample(phasor(cycles));
                }
                transform.forward(series.data(), bins.data());
                const float share = 1.0f / (end - first);
                for (int bin = 0; bin < size; ++bin) {
                    surface(bin, delay) += share * power(bins[bin]);
                }
            }
        }
    }
    return surface;
}

//! θ and the delay, by a Newton step from the highest point, in parts of each axis from −½ to ½.
//! The hops rise with time or fall, so the peak is a slanting ridge.
std::pair<double, double> peak_of(const Eigen::ArrayXXd& surface)
{
    const int rows = surface.rows();
    int row, column;
    surface.maxCoeff(&row, &column);
    bool positive = true;
    const auto at = [&](int down, int across) {
        const double own = surface((row + down + rows) % rows, (column + across + delays) % delays);
        positive &= own > 0;
        return std::log(own);
    };
    const double down = 2 * at(0, 0) - at(-1, 0) - at(1, 0), fall = at(1, 0) - at(-1, 0);
    const double across = 2 * at(0, 0) - at(0, -1) - at(0, 1), drift = at(0, 1) - at(0, -1);
    const double twist = (at(-1, 1) + at(1, -1) - at(-1, -1) - at(1, 1)) / 4;
    const double determinant = down * across - twist * twist;
    const auto step = [&](double slope) {
        return positive && determinant > 0 ? std::clamp(slope / 2 / determinant, -2.0, 2.0) : 0;
    };
    return { std::remainder((row + step(across * fall - twist * drift)) / rows, 1),
             std::remainder((column + step(down * drift - twist * fall)) / delays, 1) };
}

//! Of a group that was read with spare symbols, those that are its own.
group_symbols without_spare(group_symbols symbols)
{
    symbols.count -= 2;
    for (int branch = 0; branch < symbols.branches; ++branch) {
        auto& row = symbols.values[branch];
        std::copy(row.begin() + 1, row.end(), row.begin());
    }
    return symbols;
}

//! The energy of groups that begin a symbol earlier, as they are, and a symbol later.
std::array<double, 3> edge_energies(const std::vector<group_symbols>& symbols,
                                    const std::vector<double>& weights,
                                    const estimate& own,
                                    double delay,
                                    double error)
{
    std::array<double, 3> energies{};
    const int count = symbols[0].count - 2;
    for (const auto [first, end] : coherent_parts(own)) {
        for (int branch = 0; branch < symbols[0].branches; ++branch) {
            std::array<std::complex<double>, 8> totals{};
            for (int group = first; group < end; ++group) {
                const double cycles = delay * own.subcarriers[group] - error * own.offsets[group];
                const sample turn(weights[group] * phasor(cycles));
                for (int symbol = 0; symbol < count + 2; ++symbol) {
                    totals[symbol] += turn * symbols[group].values[branch][symbol];
                }
            }
            for (int shift = 0; shift < 3; ++shift) {
                std::complex<double> sum;
                for (int symbol = 0; symbol < count; ++symbol) {
                    sum += totals[shift + symbol] * phasor(-error * symbol_size * symbol);
                }
                energies[shift] += std::norm(sum);
            }
        }
    }
    return energies;
}

//! −ln of the chance that in noise so many gains explain this multiple of so many looks.
double tail_llr(double ratio, int gains, int looks)
{
    const int trials = gains + looks - 1;
    double term = 0, sum = 0;
    for (int each = 1; each < gains; ++each) {
        term += std::log((ratio + tiny) * (trials - each + 1) / each);
        sum = log_add(sum, term);
    }
    return trials * std::log1p(ratio) - sum;
}

} // namespace

estimate estimate::renumbered(int shift) const
{
    estimate other = *this;
    other.cfo -= double(shift) / symbol_size;
    for (int& each : other.subcarriers) {
        each += shift;
    }
    return other;
}

estimate estimate::repetition(int index) const
{
    const int first = groups * index;
    estimate one{ format, start + offsets[first], cfo, {}, {}, power, noise };
    for (int group = first; group < first + groups; ++group) {
        one.offsets.push_back(offsets[group] - offsets[first]);
        one.subcarriers.push_back(subcarriers[group]);
    }
    return one;
}

void estimate::append(const estimate& later)
{
    for (const int offset : later.offsets) {
        offsets.push_back(offset + std::lrint(later.start - start));
    }
    subcarriers.insert(subcarriers.end(), later.subcarriers.begin(), later.subcarriers.end());
}

antenna_vector group_symbols::mean() const
{
    antenna_vector means(branches);
    for (int branch = 0; branch < branches; ++branch) {
        sample sum;
        for (int symbol = 0; symbol < count; ++symbol) {
            sum += values[branch][symbol];
        }
        means[branch] = sum / float(count);
    }
    return means;
}

double group_symbols::scatter() const
{
    const antenna_vector means = mean();
    double sum = 0;
    for (int branch = 0; branch < branches; ++branch) {
        for (int symbol = 0; symbol < count; ++symbol) {
            sum += power(values[branch][symbol] - means[branch]);
        }
    }
    return sum / (branches * (count - 1)) + tiny;
}

void scatter_matrix::add(const antenna_vector& deviation)
{
    using precise = std::complex<double>;
    for (int column = 0; column < sum.cols(); ++column) {
        for (int row = 0; row < sum.rows(); ++row) {
            sum(row, column) += precise(deviation[row]) * std::conj(precise(deviation[column]));
        }
    }
}

void scatter_matrix::add(const group_symbols& symbols)
{
    const antenna_vector means = symbols.mean();
    antenna_vector deviation(symbols.branches);
    for (int symbol = 0; symbol < symbols.count; ++symbol) {
        for (int branch = 0; branch < symbols.branches; ++branch) {
            deviation[branch] = symbols.values[branch][symbol] - means[branch];
        }
        add(deviation);
    }
}

group_reader::group_reader(const residual& carrier, const estimate& frame, int spare)
    : d_carrier(carrier),
      d_frame(frame),
      d_count(frame.group_size() / symbol_size + 2 * spare),
      d_first(std::llrint(frame.start) + frame.prefix() % symbol_size / 2 - spare * symbol_size),
      d_mixer(symbol_size),
      d_samples(d_count * symbol_size),
      d_symbol(symbol_size),
      d_bins(carrier.antennas() * d_count * symbol_size)
{
    for (int index = 0; index < symbol_size; ++index) {
        d_mixer[index] = sample(phasor(-frame.frequency(0) * index)) / float(symbol_size);
    }
}

void group_reader::seek(int offset)
{
    d_offset = offset;
    const span range{ d_first + offset, d_first + offset + d_samples.size() };
    sample* bins = d_bins.data();
    for (int branch = 0; branch < d_carrier.antennas(); ++branch) {
        d_carrier.read_whitened(range, branch, d_samples.data());
        for (int symbol = 0; symbol < d_count; ++symbol, bins += symbol_size) {
            Eigen::ArrayXcf::Map(d_symbol.data(), symbol_size) =
                d_samples.segment(symbol * symbol_size, symbol_size) * d_mixer;
            d_dft.forward(d_symbol.data(), bins);
        }
    }
}

group_symbols group_reader::at(int subcarrier) const
{
    group_symbols symbols;
    symbols.branches = d_carrier.antennas(), symbols.count = d_count;
    const double time = d_first - d_frame.start - d_frame.prefix();
    auto turn = phasor(-time * d_frame.frequency(subcarrier) - d_frame.cfo * d_offset);
    const auto step = phasor(-0.5 - d_frame.cfo * symbol_size);
    const sample* bins = &d_bins[subcarrier & (symbol_size - 1)];
    for (int symbol = 0; symbol < d_count; ++symbol, turn *= step) {
        for (int branch = 0; branch < symbols.branches; ++branch) {
            symbols.values[branch][symbol] =
                bins[(branch * d_count + symbol) * symbol_size] * sample(turn);
        }
    }
    return symbols;
}

estimate refine(const residual& carrier, estimate found, std::optional<start_range> starts)
{
    const start_range allowed = starts.value_or(
        start_range{ found.start - 4 * symbol_size, found.start + 4 * symbol_size });
    const int size = found.group_size(), count = size / symbol_size;
    for (int round = 0; round < most_rounds; ++round) {
        const auto symbols = read_hops(carrier, found, 1);
        std::vector<antenna_vector> means;
        std::vector<double> noises, weights;
        for (const group_symbols& each : symbols) {
            const group_symbols own = without_spare(each);
            means.push_back(own.mean());
            noises.push_back(own.scatter());
        }
        // Only a group that another signal spoils loses weight.
        std::vector<double> sorted = noises;
        std::sort(sorted.begin(), sorted.end());
        double total = 0, squares = 0, noise = 0, energy = 0;
        for (std::size_t group = 0; group < means.size(); ++group) {
            const double weight = std::min(3 * sorted[sorted.size() / 2] / noises[group], 1.0);
            weights.push_back(weight);
            means[group] *= float(weight);
            total += weight, squares += weight * weight;
            noise += weight * noises[group], energy += means[group].squaredNorm();
        }

        Eigen::ArrayXXd surface = correlate(means, found, allowed);
        if (!starts) {
            // One repetition has a sidelobe of −0.3 dB at half a cycle a group.
            surface.middleRows(surface.rows() / 4 + 1, surface.rows() / 2 - 1) = 0;
        }
        const auto [turn, delay] = peak_of(surface);
        auto energies = edge_energies(symbols, weights, found, delay, turn / size);
        for (int shift = 0; shift < 3; ++shift) {
            const double moved = found.start + symbol_size * (delay + shift - 1);
            if (moved < allowed.first - 2 || moved > allowed.second + 2) {
                energies[shift] = -1;
            }
        }
        const int shift = std::max_element(energies.begin(), energies.end()) - energies.begin();
        const double step = symbol_size * (delay + shift - 1), level = energy / squares;
        found.start += step;
        found.cfo += turn / size;
        found.noise = noise / total;
        found.power = std::max(level - carrier.antennas() * found.noise / count, level / 20);
        if (std::abs(step) < 4 && std::abs(turn) < 0.02) {
            break;
        }
    }
    return found;
}

double peak_energy(const residual& carrier, const estimate& hops, start_range starts)
{
    std::vector<antenna_vector> means;
    for (const group_symbols& each : read_hops(carrier, hops, 0)) {
        means.push_back(each.mean());
    }
    return correlate(means, hops, starts).maxCoeff() * (hops.group_size() / symbol_size);
}

double noise_on(const residual& carrier, const estimate& frame, const std::vector<int>& tones)
{
    group_reader reader(carrier, frame);
    double sum = 0;
    for (const int offset : frame.offsets) {
        reader.seek(offset);
        for (const int tone : tones) {
            sum += reader.at(tone).scatter();
        }
    }
    return sum / (frame.offsets.size() * tones.size());
}

double significance(const residual& carrier, const estimate& found)
{
    const std::set<int> used(found.subcarriers.begin(), found.subcarriers.end());
    const int branches = carrier.antennas(), count = found.group_size() / symbol_size;
    group_reader reader(carrier, found);
    scatter_matrix rest(branches);
    std::vector<Eigen::VectorXcd> gains;
    for (const auto [first, end] : coherent_parts(found)) {
        std::vector<antenna_vector> own;
        antenna_vector mean = antenna_vector::Zero(branches);
        for (int group = first; group < end; ++group) {
            reader.seek(found.offsets[group]);
            for (const int tone : used) {
                rest.add(reader.at(tone));
            }
            own.push_back(reader.at(found.subcarriers[group]).mean() * std::sqrt(float(count)));
            mean += own.back() / float(end - first);
        }
        for (const antenna_vector& each : own) {
            rest.add(each - mean);
        }
        gains.push_back(mean.cast<std::complex<double>>() * std::sqrt(own.size()));
    }
    rest.sum.diagonal().array() += 1e-6 * rest.sum.trace().real() + tiny;
    const Eigen::LLT<Eigen::MatrixXcd> root(rest.sum);
    double ratio = 0;
    for (const Eigen::VectorXcd& each : gains) {
        ratio += root.matrixL().solve(each).squaredNorm();
    }
    const int looks = found.offsets.size() * (used.size() * (count - 1) + 1) - gains.size();
    return tail_llr(ratio, branches * gains.size(), looks - branches + 1);
}

} // namespace gr::nbiot::lte::nprach
