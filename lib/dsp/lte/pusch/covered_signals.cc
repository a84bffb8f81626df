// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/covered_signals.h"

#include "dsp/lte/pusch/thresholds.h"

#include <Eigen/Cholesky>

#include <algorithm>

namespace gr::nbiot::lte::pusch {
namespace {

using prb_powers = Eigen::Array<float, prb_size, 1>;

//! The most that phones may put in each bin, beyond what they put in the next PRB's too.
prb_powers uneven_emissions(const slot_map& map, int slot, int prb)
{
    const auto level = [&](int other) { return map.level(other, slot); };
    const int mirror = *map.band.lte_prbs - 1 - prb;
    const float image = level(mirror) - std::min(level(mirror - 1), level(mirror + 1));
    const float regrowth = std::max(level(prb - 1), level(prb + 1)) - level(prb);
    // A carrier's leakage lies between two subcarriers, and 1/(π·d)² of it in one that is d away.
    const float total = prb_size * map.total_level(slot);
    const float lowest = prb * prb_size - (map.band.subcarriers - 1) / 2.0f;
    const prb_powers distances = prb_powers::LinSpaced(lowest, lowest + prb_size - 1) * float(pi);
    return threshold::emitted *
           (std::max(image, 0.0f) + std::max(regrowth, 0.0f) + total / distances.square());
}

bool stands_out(const slot_map& map, int slot, int prb, const std::optional<slot_estimate>& phone)
{
    if (!phone || !phone->floor.size()) {
        // NB-IoT may be too strong for the phone to be found. Then it is no DMRS, nor PRACH's
        // width.
        const float ripple = map.ripple(prb, slot);
        return !phone && ripple * map.band.antennas > threshold::no_dmrs * map.level(prb, slot) &&
               ripple >
                   threshold::lone_ripple * std::max({ map.ripple(prb - 1, slot),
                                                       map.ripple(prb + 1, slot),
                                                       uneven_emissions(map, slot, prb).mean() });
    }
    // The first and last symbols may hold a power ramp or SRS.
    constexpr int first = 1, count = symbols_per_slot - 2;
    const int antennas = map.band.antennas;
    covariance expected =
        phone->floor + phone->variances.segment<count>(first).mean() * phone->signature;
    const float total = expected.trace().real() + tiny;
    // Whitened, since other antennas see past the phone's distortion.
    expected /= total;
    expected.diagonal().array() += threshold::least_mode;
    const covariance whitener =
        expected.llt().matrixL().solve(covariance::Identity(antennas, antennas));
    prb_powers left = prb_powers::Zero();
    Eigen::Matrix<sample, prb_size, Eigen::Dynamic, 0, prb_size, 8> rest(prb_size, antennas);
    for (int symbol = first; symbol < first + count; ++symbol) {
        for (int antenna = 0; antenna < antennas; ++antenna) {
            rest.col(antenna) =
                Eigen::ArrayXcf::Map(map.bins(antenna, prb, slot, symbol), prb_size) -
                phone->bins.col(symbol).segment<prb_size>(antenna * prb_size);
        }
        left += rest.lazyProduct(whitener.transpose()).rowwise().squaredNorm().array();
    }
    left /= count * antennas * (total + uneven_emissions(map, slot, prb));
    return left.mean() > threshold::stands_out[0] ||
           left.reshaped(3, 4).colwise().mean().maxCoeff() > threshold::stands_out[1] ||
           left.maxCoeff() > threshold::stands_out[2];
}

constexpr int tried_slots = 4;

struct suspect {
    float score;
    int prb, first_slot;
};

//! With several antennas, what lies across the phone's signature, where its distortion does not.
float strays(const slot_map& map, int slot, int prb)
{
    const int antennas = map.band.antennas;
    if (antennas == 1 || !map.holds(prb)) {
        return map.ripple(prb, slot);
    }
    const float scale = 1 / (map.level(prb, slot) + tiny);
    float sum = 0;
    for (int bin = 0; bin < prb_size; bin += 2) {
        float lower = 0, upper = 0;
        sample product;
        for (int antenna = 0; antenna < antennas; ++antenna) {
            const sample* y = map.bins(antenna, prb, slot) + bin;
            lower += power(y[0]);
            upper += power(y[1]);
            product += y[0] * conj(y[1]);
        }
        sum += (lower * scale * upper * scale - power(product * scale)) /
               ((lower + upper) * scale + tiny);
    }
    return std::max(sum, 0.0f) / (prb_size / 2 * scale);
}

//! How far the PRB's ripple stands above its neighbours' in any run of slots, and the few slots in
//! which it does so most.
suspect weigh_ripple(const slot_map& map, const Eigen::ArrayXXf& ripples, int prb)
{
    suspect best{ 0, prb, 0 };
    Eigen::ArrayXf scores(map.slots());
    float run = 0, highest = -INFINITY;
    for (int slot = 0; slot < map.slots(); ++slot) {
        const auto near = ripples.col(slot).segment<3>(prb - map.first_prb);
        const float around = std::max(near[0], near[2]) + uneven_emissions(map, slot, prb).mean();
        const float ratio = near[1] / (threshold::usual_ripple * around + tiny);
        // One slot decides nothing.
        scores[slot] = std::log(std::clamp(ratio, 0.3f, 8.0f));
        run = std::max(run + scores[slot], 0.0f);
        best.score = std::max(best.score, run);
        const int first = std::max(slot + 1 - tried_slots, 0);
        if (const float sum = scores.segment(first, slot + 1 - first).sum(); sum > highest) {
            highest = sum;
            best.first_slot = first;
        }
    }
    return best;
}

} // namespace

int slots_with_signal(const subtraction& lte, int enough)
{
    const auto& [map, prb, phones, bins] = lte;
    int most = 0;
    for (int slot = 0, run = 0; slot < map.slots() && map.holds(prb) && most < enough; ++slot) {
        run = stands_out(map, slot, prb, phones[slot]) ? run + 1 : 0;
        most = std::max(most, run);
    }
    return most;
}

std::vector<int> covered_signals(const slot_map& map, const std::set<int>& watched)
{
    const Eigen::ArrayXXf ripples = Eigen::ArrayXXf::NullaryExpr(
        map.end_prb - map.first_prb + 2, map.slots(), [&](Eigen::Index row, Eigen::Index slot) {
            return strays(map, slot, map.first_prb + row - 1);
        });
    std::vector<suspect> suspects;
    for (int prb = map.first_prb; prb < map.end_prb; ++prb) {
        if (!watched.count(prb)) {
            suspects.push_back(weigh_ripple(map, ripples, prb));
        }
    }
    std::stable_sort(
        suspects.begin(), suspects.end(), [](auto& a, auto& b) { return a.score > b.score; });
    suspects.resize(std::min<int>(suspects.size(), threshold::most_suspects));

    std::vector<int> found;
    for (const auto& [score, prb, first] : suspects) {
        // Several antennas decode from further down than the ripple shows surely.
        const bool foremost = map.band.antennas > 1 && prb == suspects[0].prb && score > 0;
        const int end = foremost || score > threshold::suspicious
                            ? std::min(first + tried_slots, map.slots())
                            : 0;
        int run = score > threshold::plain_ripple ? 2 : 0;
        for (int slot = first; slot + 2 - run <= end && run < 2; ++slot) {
            run = stands_out(map, slot, prb, estimate_phone(map, slot, prb)) ? run + 1 : 0;
        }
        if (run == 2) {
            found.push_back(prb);
        }
    }
    return found;
}

} // namespace gr::nbiot::lte::pusch
