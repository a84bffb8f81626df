// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/allocation.h"

#include "dsp/lte/pusch/thresholds.h"

#include <algorithm>
#include <array>
#include <utility>

namespace gr::nbiot::lte::pusch {
namespace {

constexpr int inner_steps = prb_size - 1;
using steps = std::array<sample, inner_steps>;

sample unit(sample value) { return value * (1 / std::sqrt(power(value) + tiny)); }

float softplus(float x) { return x > 15 ? x : std::log1p(std::exp(x)); }

//! e(n), with unit magnitude so that one loud tone does not decide. Zero outside the grid.
steps steps_in(const slot_map& map, int slot, int prb)
{
    steps sums{};
    const float scale = 1 / (map.level(prb, slot) + tiny);
    for (int antenna = 0; antenna < map.band.antennas && map.holds(prb); ++antenna) {
        const sample* y = map.bins(antenna, prb, slot);
        for (int n = 0; n < inner_steps; ++n) {
            sums[n] += y[n + 1] * conj(y[n]) * scale;
        }
    }
    // In a loop of its own, so that the roots are taken four at a time.
    Eigen::Array<float, prb_size, 1> sizes = decltype(sizes)::Ones();
    std::transform(sums.begin(), sums.end(), sizes.data(), [](sample x) { return power(x); });
    sizes = (sizes + tiny).sqrt().inverse();
    for (int n = 0; n < inner_steps; ++n) {
        sums[n] *= sizes[n];
    }
    return sums;
}

//! The conjugate steps of every group's sequence within a PRB, real and imaginary parts apart.
struct step_table {
    using by_group = Eigen::Array<float, groups + 2, 1>;
    std::array<by_group, inner_steps> re, im;

    template <typename Step>
    explicit step_table(Step step)
    {
        for (int n = 0; n < inner_steps; ++n) {
            for (int group = 0; group < groups + 2; ++group) {
                const sample value = group < groups ? conj(sample(step(group, n))) : 0;
                re[n][group] = value.real();
                im[n][group] = value.imag();
            }
        }
    }

    sample correlation(const steps& seen, int group) const
    {
        sample sum;
        for (int n = 0; n < inner_steps; ++n) {
            sum += sample(re[n][group], im[n][group]) * seen[n];
        }
        return sum;
    }

    //! 1 − |ρ|² for each group: the share of the steps that it leaves unexplained.
    by_group misfits(const steps& seen) const
    {
        by_group x = by_group::Zero(), y = x;
        for (int n = 0; n < inner_steps; ++n) {
            x += re[n] * seen[n].real() - im[n] * seen[n].imag();
            y += re[n] * seen[n].imag() + im[n] * seen[n].real();
        }
        return 1.001f - (x.square() + y.square()) * (1.0f / (inner_steps * inner_steps));
    }
};

step_table tabulated(int prbs, int part)
{
    return step_table([=](int group, int n) {
        const sample* values = &base_sequence({ prbs, group })[part * prb_size + n];
        return values[1] * conj(values[0]);
    });
}

//! A PRB, seen as part of a Zadoff-Chu sequence of one group.
struct chirp {
    sample mean;      //!< of e(n) without the group's tone
    sample turn;      //!< the mean, with unit magnitude
    float miss;       //!< the mean power of its third differences
    float precision;  //!< of the mean's phase
    float edge_below; //!< the log odds that an allocation ends at this PRB's lower edge
    int faded = 0;    //!< how many PRBs in a row, up to this one, do not show the tone
};

//! The run of PRBs around one that may be a single Zadoff-Chu sequence.
class chirp_run
{
public:
    chirp_run(const slot_map& map, int slot, int prb, int group)
        : d_map(map), d_slot(slot), d_prb(prb), d_group(group), d_first(prb)
    {
        static const auto roots = Eigen::ArrayXcf::NullaryExpr(31, [](Eigen::Index n) {
                                      return sample(phasor(n / 31.0));
                                  }).eval();
        for (int n = 0; n < int(d_tone.size()); ++n) {
            d_tone[n] = roots[(group + 1) * n % 31];
        }
        d_run.push_back(measure(prb));
        while (grow(-1)) {
        }
        while (grow(1)) {
        }
    }

    void propose(std::vector<allocation>& found) const
    {
        // The cost of every edge below each PRB being no edge.
        const int count = d_run.size(), own = d_prb - d_first;
        std::vector<float> joined(count), apart(count + 1);
        for (int index = 0; index <= count; ++index) {
            const float odds = index < count ? d_run[index].edge_below : INFINITY;
            apart[index] = softplus(-odds);
            if (index > 0 && index < count) {
                joined[index] = joined[index - 1] + apart[index] + odds;
            }
        }
        std::vector<allocation> places;
        for (int prbs = count; prbs >= 3; --prbs) {
            const int last = is_legal_width(prbs) ? std::min(own, count - prbs) : -1;
            for (int low = std::max(own + 1 - prbs, 0); low <= last; ++low) {
                const float edges = apart[low] + apart[low + prbs] + joined[low + prbs - 1] -
                                    joined[low] - threshold::usual_misfit * prbs;
                places.push_back({ d_first + low, { prbs, d_group }, edges });
            }
        }
        // A misfit only adds, so most places need none worked out.
        const auto dearer = [](const allocation& a, const allocation& b) {
            return a.cost > b.cost;
        };
        std::make_heap(places.begin(), places.end(), dearer);
        for (float best = INFINITY;
             !places.empty() && places[0].cost < best + threshold::runner_up / 2;
             places.pop_back()) {
            std::pop_heap(places.begin(), places.end(), dearer);
            for (int number = 0; number <= (places.back().dmrs.prbs >= 6); ++number) {
                allocation& own = found.emplace_back(places.back());
                own.dmrs.number = number;
                own.cost += misfit(own.first_prb - d_first, own.dmrs);
                best = std::min(best, own.cost);
            }
        }
    }

private:
    //! The conjugate of the group's tone, at the step that leaves a subcarrier.
    sample tone(int prb, int n) const { return d_tone[(prb + 31 * 1000) * prb_size % 31 + n]; }

    //! A third difference of subcarriers n − 1 to n + 2 without their turn. Fading leaves it small,
    //! and it is scaled so that a step between the middle two gives the step's power.
    float miss(int prb, int n, sample turn) const
    {
        const sample into = turn * conj(tone(prb, n - 1));
        const sample across = conj(turn) * tone(prb, n),
                     beyond = across * conj(turn) * tone(prb, n + 1);
        float sum = 0;
        for (int antenna = 0; antenna < d_map.band.antennas; ++antenna) {
            const sample* y = d_map.bins(antenna, prb, d_slot) + n;
            sum += power(y[-1] * into - y[2] * beyond + 3.0f * (y[1] * across - y[0]));
        }
        return sum / 4;
    }

    chirp measure(int prb) const
    {
        const steps seen = steps_in(d_map, d_slot, prb);
        chirp own{ 0, 0, 0, 0, INFINITY };
        for (int n = 0; n < inner_steps; ++n) {
            own.mean += seen[n] * tone(prb, n) * (1.0f / inner_steps);
        }
        own.turn = unit(own.mean);
        for (int n = 1; n + 1 < inner_steps; n += 2) {
            own.miss += miss(prb, n, own.turn) / (inner_steps / 2);
        }
        // Fading tilts the phase as much as the logarithm of the magnitude.
        float halves[2] = { tiny, tiny };
        for (int antenna = 0; antenna < d_map.band.antennas; ++antenna) {
            for (int n = 0; n < prb_size; ++n) {
                halves[2 * n / prb_size] += power(d_map.bins(antenna, prb, d_slot)[n]);
            }
        }
        const float tilt = (halves[1] - halves[0]) / (halves[1] + halves[0]) / 6;
        const float noise = own.miss / (d_map.level(prb, d_slot) + tiny);
        own.precision = 1 / (threshold::step_variance + threshold::tilt_weight * tilt * tilt +
                             noise * (0.02f + noise / 10));
        return own;
    }

    //! Either the miss is like those within the PRBs, or the two subcarriers are unrelated.
    float edge_odds(int upper, const chirp& below, const chirp& above) const
    {
        const float seen = miss(upper - 1, inner_steps, unit(below.mean + above.mean));
        const float unrelated = d_map.level(upper - 1, d_slot) + d_map.level(upper, d_slot) + tiny;
        const float usual = std::min(
            1.5f * std::max(below.miss, above.miss) + threshold::least_miss * unrelated, unrelated);
        // Exponential laws whose means are known from 4 values.
        return std::log(threshold::edge_prior * usual / unrelated) +
               5 * std::log((4 + seen / usual) / (4 + seen / unrelated));
    }

    bool grow(int side)
    {
        const int prb = side < 0 ? d_first - 1 : d_first + int(d_run.size());
        if (!d_map.holds(prb)) {
            return false;
        }
        chirp next = measure(prb);
        // A sequence may run through a fade, but not through something else that is loud.
        const chirp& last = side < 0 ? d_run.front() : d_run.back();
        if (1 - power(next.mean) > threshold::foreign_prb) {
            next.faded = last.faded + 1;
            if (next.faded > threshold::longest_fade ||
                d_map.level(prb, d_slot) >
                    threshold::rise_in_fade * d_map.level(prb - side, d_slot)) {
                return false;
            }
        }
        float& odds = side < 0 ? d_run.front().edge_below : next.edge_below;
        odds =
            side < 0 ? edge_odds(prb + 1, next, d_run.front()) : edge_odds(prb, d_run.back(), next);
        if (odds > threshold::sure_edge) {
            return false;
        }
        d_run.insert(side < 0 ? d_run.begin() : d_run.end(), next);
        d_first = std::min(d_first, prb);
        return true;
    }

    //! How far the PRBs' mean turns are from the line that this sequence gives: Student's law.
    float misfit(int low, const sequence_id& id) const
    {
        const double slope = double(id.root()) / id.prime() - (d_group + 1) / 31.0;
        const sample step(phasor(slope * prb_size));
        sample sum, line = 1;
        for (int index = low; index < low + id.prbs; ++index, line *= step) {
            sum += d_run[index].mean * line * d_run[index].precision;
        }
        // Each factor is below 10⁴, so 64 of them fit a double.
        double product = 1, cost = 0;
        line = conj(unit(sum));
        for (int index = low; index < low + id.prbs; ++index, line *= step) {
            product *= 1 + power(d_run[index].turn * line - 1.0f) * d_run[index].precision;
            cost += d_run[index].faded ? threshold::faded_cost : 0;
            cost += index % 64 == 63 ? std::log(std::exchange(product, 1)) : 0;
        }
        return 1.5 * (cost + std::log(product));
    }

    const slot_map& d_map;
    const int d_slot, d_prb, d_group;
    int d_first;
    std::array<sample, 31 + prb_size + 1> d_tone;
    std::vector<chirp> d_run;
};

} // namespace

std::vector<allocation> find_allocations(const slot_map& map, int slot, int prb)
{
    static const step_table chirps(
        [](int group, int n) { return phasor(-(group + 1) * n / 31.0); });
    static const step_table single = tabulated(1, 0), lower = tabulated(2, 0),
                            upper = tabulated(2, 1);
    const steps own = steps_in(map, slot, prb);
    std::array<steps, 2> beside{};
    for (int side = 0; side < 2; ++side) {
        if (const int other = prb + 2 * side - 1;
            map.level(other, slot) * threshold::deepest_step < map.level(prb, slot)) {
            beside[side] = steps_in(map, slot, other);
        }
    }

    std::vector<allocation> found;
    int group = 0;
    // Tabulated sequences have no tone, so their fit alone must rule out chance.
    const auto propose_short = [&](int first_prb, int prbs, float misfit) {
        found.push_back(
            { first_prb, { prbs, group }, threshold::short_cost + 5 * std::log(misfit) });
    };
    if (const float misfit = single.misfits(own).minCoeff(&group); misfit < threshold::short_prb) {
        propose_short(prb, 1, misfit);
        found.back().turn = unit(single.correlation(own, group));
    }
    if (beside == decltype(beside){}) {
        return found;
    }
    for (int side = 0; side < 2; ++side) {
        const step_table::by_group other = (side ? upper : lower).misfits(beside[side]);
        const float misfit = (other * (side ? lower : upper).misfits(own)).minCoeff(&group);
        if (other[group] < threshold::short_prb) {
            propose_short(prb - 1 + side, 2, misfit);
        }
    }
    const step_table::by_group below = chirps.misfits(beside[0]), above = chirps.misfits(beside[1]);
    (below * chirps.misfits(own) * above).minCoeff(&group);
    if (std::min(below[group], above[group]) < threshold::chirp_prb) {
        chirp_run(map, slot, prb, group).propose(found);
    }
    std::stable_sort(found.begin(), found.end(), [](auto& a, auto& b) { return a.cost < b.cost; });
    return found;
}

} // namespace gr::nbiot::lte::pusch
