// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/window_noise.h"

#include "dsp/lte/frontend/thresholds.h"
#include "dsp/lte/pusch/thresholds.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include <algorithm>

namespace gr::nbiot::lte::pusch {
namespace {

using frontend::add_powers;
using precise = Eigen::Matrix<std::complex<double>, Eigen::Dynamic, Eigen::Dynamic, 0, 8, 8>;

float quantile(const std::vector<float>& values, double share)
{
    return frontend::quantile(Eigen::ArrayXf::Map(values.data(), values.size()), share);
}

float trace(const covariance& matrix) { return matrix.trace().real(); }

//! Adds weight·Σ y·yᴴ over `count` bins. first(antenna) points to the first of them.
template <typename First>
void add_products(covariance& sum, float weight, int count, First first)
{
    for (int row = 0; row < sum.rows(); ++row) {
        const auto own = Eigen::VectorXcf::Map(first(row), count);
        sum(row, row) += weight * own.squaredNorm();
        for (int column = 0; column < row; ++column) {
            sum(row, column) += weight * Eigen::VectorXcf::Map(first(column), count).dot(own);
            sum(column, row) = conj(sum(row, column));
        }
    }
}

//! A dead antenna must not make a covariance singular.
Eigen::LLT<precise> factors(const covariance& matrix)
{
    precise loaded = matrix.cast<std::complex<double>>();
    loaded.diagonal() = (loaded.diagonal().array() * (1 + 1e-6) + double(tiny)).matrix();
    return loaded.llt();
}

//! What is seen, as a share of its bound. Far beyond the bound it is NB-IoT, and hides a usual
//! share.
double believed(double share)
{
    return share <= 1 ? std::max(share, 0.0) : std::max<double>(1 / share, threshold::usual_share);
}

//! The same along each direction of the basis that makes both covariances diagonal.
covariance believed(const covariance& seen, const covariance& bound)
{
    if (seen.size() == 1) {
        return covariance::Constant(1, 1, believed(trace(seen) / trace(bound)) * trace(bound));
    }
    const Eigen::LLT<precise> root = factors(bound);
    const precise half = root.matrixL().solve(precise(seen.cast<std::complex<double>>()));
    const Eigen::SelfAdjointEigenSolver<precise> axes(
        root.matrixL().solve(precise(half.adjoint())));
    const precise colours = precise(root.matrixL()).lazyProduct(axes.eigenvectors()) *
                            axes.eigenvalues()
                                .unaryExpr([](double share) { return std::sqrt(believed(share)); })
                                .asDiagonal();
    return colours.lazyProduct(colours.adjoint()).cast<sample>();
}

//! What the other PRBs may put in this one.
struct emissions_bound {
    covariance masked;      //!< by phones, up to a common factor
    covariance unexplained; //!< by PRACH and whatever else has no DMRS
};

//! Each PRB's level in each slot in which it has no DMRS, unless that is usual there: PRACH.
Eigen::ArrayXXf off_grid_levels(const slot_map& map, const covariance& noise)
{
    const float loud = threshold::clear_of_floor * trace(noise);
    Eigen::ArrayXXf levels(map.slots(), map.end_prb - map.first_prb);
    for (int prb = map.first_prb; prb < map.end_prb; ++prb) {
        auto own = levels.col(prb - map.first_prb);
        for (int slot = 0; slot < map.slots(); ++slot) {
            const float level = map.level(prb, slot);
            const bool rough = map.ripple(prb, slot) * noise.rows() > threshold::no_dmrs * level;
            own[slot] = rough && level > loud ? level : 0;
        }
        if (2 * (own > 0).count() > own.size()) {
            own = (own > frontend::threshold::same_level * frontend::quantile(own, 0.75))
                      .select(own, 0);
        }
    }
    return levels;
}

emissions_bound bound_for(const slot_map& map,
                          int slot,
                          int prb,
                          const Eigen::ArrayXXf& off_grid,
                          const covariance& noise)
{
    using namespace threshold;
    using frontend::threshold::adjacent_leakage, frontend::threshold::alike;
    const int antennas = noise.rows();
    const covariance zero = covariance::Zero(antennas, antennas);
    emissions_bound bound{ zero, zero };
    const auto add = [&](covariance& sum, int other, float weight) {
        if (map.holds(other)) {
            add_products(sum, weight / prb_size, prb_size, [&](int antenna) {
                return map.bins(antenna, other, slot);
            });
        }
    };
    const auto has_no_dmrs = [&](int other) {
        return map.holds(other) && off_grid(slot, other - map.first_prb) > 0;
    };
    // Further off, a phone's signature is no longer the one that it has here.
    float diffuse = 0, sidelobes = 0;
    for (int other = map.first_prb; other < map.end_prb; ++other) {
        if (const int apart = std::abs(other - prb); apart) {
            const bool mirrored = map.band.knows_centre && other == *map.band.lte_prbs - 1 - prb;
            diffuse += map.level(other, slot) *
                       (far_mask / (map.end_prb - map.first_prb) + (mirrored ? image_mask : 0));
            const int beyond = other + (other > prb ? 1 : -1);
            if (has_no_dmrs(other) && has_no_dmrs(beyond)) {
                const bool covers =
                    apart == 1 && alike(map.level(other, slot), map.level(prb, slot));
                sidelobes += map.level(other, slot) * (covers ? frontend::threshold::same_level
                                                              : adjacent_leakage / (apart * apart));
            }
            if (apart <= 2) {
                add(bound.masked, other, next_mask / apart);
            }
        }
    }
    // The antennas' gains are those of their noise.
    const covariance white = noise.diagonal().asDiagonal() * (1 / (trace(noise) + tiny));
    bound.masked += white * diffuse;
    bound.unexplained = white * sidelobes;
    return bound;
}

//! The phones' distortion within their own PRBs, against their power. They emit less outside them.
float distortion(const slot_map& map, int prb, const covariance& noise)
{
    // NB-IoT's sidelobes reach the next PRBs. A ripple sees one antenna's worth of noise.
    const float floor = trace(noise) / noise.rows();
    const int others[] = { prb - 4, prb - 2, prb + 2, prb + 4 };
    float loudest = 0;
    for (int slot = 0; slot < map.slots(); ++slot) {
        for (const int other : others) {
            loudest = std::max(loudest, map.level(other, slot));
        }
    }
    // A crowded PRB's own sidelobes raise its floor, so the loudest phones count in any case.
    const float least = std::clamp(loudest / frontend::threshold::same_level,
                                   floor * threshold::clear_of_floor,
                                   floor / threshold::usual_distortion);
    std::vector<float> shares;
    for (int slot = 0; slot < map.slots(); ++slot) {
        for (const int other : others) {
            if (const float level = map.level(other, slot); level > least) {
                shares.push_back((map.ripple(other, slot) - floor) / level);
            }
        }
    }
    return shares.empty() ? INFINITY : quantile(shares, 0.5);
}

//! Of the quarters of the PRB that are no louder than noise would make them: NB-IoT has the others.
covariance quiet_quarters(const Eigen::MatrixXcf& bins, int first, int end)
{
    const int antennas = bins.rows() / prb_size;
    Eigen::Array<float, prb_size, 1> powers = decltype(powers)::Zero();
    for (const sample* own = &bins(0, first); own < &bins(0, first) + (end - first) * bins.rows();
         own += prb_size) {
        add_powers(own, prb_size, 1, powers.data());
    }
    const Eigen::Array4f levels = powers.reshaped(3, 4).colwise().sum();
    const auto quiet = (levels <= threshold::quiet_quarter * levels.minCoeff()).eval();
    covariance sum = covariance::Zero(antennas, antennas);
    const float weight = 1.0f / (3 * quiet.count() * (end - first));
    for (int low = 0, high; low < 4; low = high + 1) {
        for (high = low; high < 4 && quiet[high];) {
            ++high;
        }
        for (int window = first; window < end && high > low; ++window) {
            add_products(sum, weight, 3 * (high - low), [&](int antenna) {
                return &bins(antenna * prb_size + 3 * low, window);
            });
        }
    }
    return sum;
}

//! SRS and power ramps take one symbol. NB-IoT's bursts take many, so it is not they that stand
//! out.
void cover_lone_symbols(const Eigen::MatrixXcf& bins, Eigen::MatrixXcf& result)
{
    const int antennas = bins.rows() / prb_size, count = bins.cols();
    Eigen::ArrayXf surprise(count);
    covariance whitener;
    for (int window = 0; window < count; ++window) {
        if (antennas == 1) {
            surprise[window] = bins.col(window).squaredNorm() / (result(0, window).real() + tiny);
            continue;
        }
        if (!window || result.col(window) != result.col(window - 1)) {
            const covariance own = result.col(window).reshaped(antennas, antennas).transpose();
            whitener =
                factors(own).matrixL().solve(precise::Identity(antennas, antennas)).cast<sample>();
        }
        surprise[window] = 0;
        for (int row = 0; row < antennas; ++row) {
            Eigen::Matrix<sample, prb_size, 1> white = decltype(white)::Zero();
            for (int column = 0; column <= row; ++column) {
                white +=
                    whitener(row, column) * bins.col(window).segment<prb_size>(column * prb_size);
            }
            surprise[window] += white.squaredNorm();
        }
    }
    const Eigen::ArrayXf energy = bins.colwise().squaredNorm();
    for (int window = 0; window < count; ++window) {
        // Against the second loudest of the three on either side.
        constexpr int reach = 3;
        int alike = 0, louder = 0;
        for (int other = std::max(window - reach, 0); other < std::min(window + reach + 1, count);
             ++other) {
            alike += surprise[window] <= threshold::lone_symbol * surprise[other];
            louder += energy[window] <= energy[other];
        }
        if (alike <= 2 && louder <= 2 && surprise[window] > threshold::lone_symbol * bins.rows()) {
            covariance own = covariance::Zero(antennas, antennas);
            add_products(own, 1.0f / prb_size, prb_size, [&](int antenna) {
                return &bins(antenna * prb_size, window);
            });
            result.col(window) += own.transpose().reshaped();
        }
    }
}

} // namespace

Eigen::MatrixXcf window_noise(const subtraction& lte,
                              const Eigen::MatrixXcf& bins,
                              const std::vector<int>& columns,
                              const Eigen::MatrixXcf& noise)
{
    const slot_map& map = lte.map;
    const int antennas = noise.rows();
    const covariance quiet = noise;
    Eigen::MatrixXcf result = quiet.transpose().reshaped().replicate(1, columns.size());
    const auto window_at = [&](int column) -> int {
        return std::lower_bound(columns.begin(), columns.end(), column) - columns.begin();
    };

    struct measured {
        int slot, first, end;
        emissions_bound bound;
        covariance seen;
    };
    std::vector<measured> slots;
    std::vector<float> levels;
    const Eigen::ArrayXXf off_grid = off_grid_levels(map, quiet);
    slots.reserve(map.slots());
    for (int slot = 0; slot < map.slots(); ++slot) {
        const int first = window_at(map.starts[slot]);
        const int end = window_at(map.starts[slot] + symbols_per_slot);
        if (first == end) {
            continue;
        }
        measured& own = slots.emplace_back(measured{ slot, first, end, {}, {} });
        if (!lte.phones[slot] || !lte.phones[slot]->floor.size()) {
            own.bound = bound_for(map, slot, lte.prb, off_grid, quiet);
            if (trace(own.bound.masked + own.bound.unexplained) >
                threshold::slight * trace(quiet)) {
                own.seen = quiet_quarters(bins, first, end);
            }
            if (trace(own.bound.masked) > trace(quiet) && !lte.phones[slot]) {
                levels.push_back(trace(own.seen - quiet) / trace(own.bound.masked));
            }
        }
    }
    const float usual = levels.size() < threshold::fewest_slots ? 1 : quantile(levels, 0.3);
    const float most_usual =
        std::min(distortion(map, lte.prb, quiet) / threshold::usual_distortion, 1.0f);
    const float scale = threshold::mask_margin * std::max(std::min(usual, most_usual), 0.0f);

    for (const auto& [slot, first, end, bound, seen] : slots) {
        const std::optional<slot_estimate>& phone = lte.phones[slot];
        covariance floor = quiet;
        if (phone && phone->floor.size()) {
            floor = phone->floor;
        } else if (const covariance most = scale * bound.masked + bound.unexplained;
                   seen.size() && trace(most) > threshold::slight * trace(quiet)) {
            floor += believed(seen - quiet, most);
        }
        for (int window = first; window < end; ++window) {
            auto own = result.col(window).reshaped(antennas, antennas).transpose();
            own = floor;
            if (phone) {
                // A symbol that could not be decided may have been left empty here.
                const float most = 2 * bins.col(window).squaredNorm() /
                                   (prb_size * trace(phone->signature) + tiny);
                own += phone->signature *
                       std::min(phone->variances[columns[window] - map.starts[slot]], most);
            }
        }
    }
    cover_lone_symbols(bins, result);
    return result;
}

} // namespace gr::nbiot::lte::pusch
