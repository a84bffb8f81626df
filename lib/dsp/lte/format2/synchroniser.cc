// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/format2/synchroniser.h"

#include "dsp/lte/format2/thresholds.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::nbiot::lte::format2 {
namespace {

//! A line shows at each of a slot's seven symbols, so more than that are followed up.
constexpr int most_lines = 10;
//! In slots. A weaker burst's overlays cannot be read slot by slot.
constexpr int longest_blind_run = 16;
//! On either side of a run, in which the tone's level is measured.
constexpr int guard_slots = 2;

//! A slot in blocks: sums of adjacent samples.
struct slot_grid {
    int block;  //!< samples
    int blocks; //!< a slot
    int window; //!< the blocks of a symbol; at 15 kHz, those over which the tones are orthogonal
    int first_dmrs;
    std::array<int, symbols_per_slot> symbols; //!< the first block of each
    double lead;                               //!< samples from a slot's start to its first window
    double alias; //!< half the symbol rate. The squares show the frequency only modulo this.

    int size() const { return block * blocks; }
};

constexpr slot_grid wide_grid{ 4, 60, 8, 2, { 0, 9, 17, 26, 34, 43, 51 }, 1.8, hz(7000) };
constexpr slot_grid narrow_grid{ 12, 80, 11, 0, { 0, 11, 22, 33, 44, 55, 66 }, 0.5, 0.5 / 132 };

//! The squared symbols' spectral line at one timing and frequency.
struct line {
    sample sum;
    int timing;       //!< in blocks
    double frequency; //!< from the band's centre
    double rotation;  //!< of the squares, in cycles a slot
};

//! What a slot holds, for one parity of its number in the burst. The tone's phase is removed.
struct slot_sums {
    std::array<float, dmrs_symbols> overlays; //!< the DMRS's correlation with each
    float data, dmrs_as_bpsk;                 //!< with their own hard decisions
    float energy, dmrs_energy;
};

//! The share of a run's power that a hypothesis explains, and its LLRs.
struct merit {
    float share, against_noise, against_bpsk;
};

//! The antennas' blocks of a band, (blocks, antennas). The mixer's phase is 0 at `origin`.
template <int Block>
Eigen::MatrixXcf
blocks_of(const residual& carrier, double centre, int64_t origin, int64_t first, int count)
{
    Eigen::Matrix<sample, Block, 1> mixer;
    for (int n = 0; n < Block; ++n) {
        mixer[n] = sample(phasor(centre * n));
    }
    Eigen::Matrix<sample, Block, Eigen::Dynamic> samples(Block, count);
    Eigen::MatrixXcf blocks(count, carrier.antennas());
    const auto step = phasor(-centre * Block);
    for (int branch = 0; branch < carrier.antennas(); ++branch) {
        carrier.read_whitened({ first, first + int64_t{ count } * Block }, branch, samples.data());
        auto turn = phasor(-centre * (first - origin));
        for (int index = 0; index < count; ++index, turn *= step) {
            blocks(index, branch) = mixer.dot(samples.col(index)) * sample(turn);
        }
    }
    return blocks;
}

class band_search
{
public:
    band_search(const residual& carrier, const rise& seen)
        : d_carrier(carrier),
          d_seen(seen),
          d_grid(seen.narrow ? narrow_grid : wide_grid),
          d_origin(seen.row * wide_slot_size),
          d_margin(seen.slots / 4 + 1 + guard_slots)
    {
    }

    std::optional<sighting> run(const pilot_space& pilots)
    {
        square_symbols();
        std::vector<line> lines;
        for (const double rotation : rotations()) {
            add_lines(rotation, lines);
        }
        std::stable_sort(lines.begin(), lines.end(), [](auto& a, auto& b) {
            return power(a.sum) > power(b.sum);
        });
        lines.resize(std::min<std::size_t>(lines.size(), most_lines));
        if (!lines.empty()) {
            d_around = combined(read(-d_margin, d_seen.slots + 2 * d_margin));
        }
        for (line each : lines) {
            if (!d_sure && power(each.sum) > thresholds::least_line_share * power(lines[0].sum)) {
                try_starts(each, pilots);
                each.frequency -= std::copysign(d_grid.alias, each.frequency);
                if (!d_sure && std::abs(each.frequency) < 0.85 * d_grid.alias) {
                    try_starts(each, pilots);
                }
            }
        }
        return d_found;
    }

private:
    //! A timing may lie anywhere in a slot, so one slot more is read.
    Eigen::MatrixXcf read(int first_slot, int slots) const
    {
        const int64_t first = d_origin + first_slot * d_grid.size();
        const auto reader =
            d_seen.narrow ? blocks_of<narrow_grid.block> : blocks_of<wide_grid.block>;
        return reader(d_carrier, d_seen.centre, d_origin, first, (slots + 1) * d_grid.blocks);
    }

    //! For the most power in the band, by power iteration.
    void choose_weights(const Eigen::MatrixXcf& blocks)
    {
        antenna_matrix covariance = antenna_matrix::Zero(blocks.cols(), blocks.cols());
        for (int first = 0; first + d_grid.window <= blocks.rows(); first += d_grid.window) {
            const antenna_vector sums =
                blocks.middleRows(first, d_grid.window).colwise().sum().adjoint();
            covariance += sums.lazyProduct(sums.adjoint());
        }
        Eigen::Index strongest;
        covariance /= covariance.diagonal().real().maxCoeff(&strongest) + tiny;
        d_weights = covariance.col(strongest);
        for (int round = 0; round < 8; ++round) {
            d_weights = antenna_vector(covariance.lazyProduct(d_weights)).normalized();
        }
    }

    Eigen::VectorXcf combined(const Eigen::MatrixXcf& blocks) const
    {
        return d_weights.size() ? Eigen::VectorXcf(blocks.lazyProduct(d_weights))
                                : Eigen::VectorXcf(blocks);
    }

    //! The square of the symbol that begins with each block, scaled to a mean magnitude of 1.
    void square_symbols()
    {
        const Eigen::MatrixXcf branches = read(0, d_seen.slots);
        if (branches.cols() > 1) {
            choose_weights(branches);
        }
        const Eigen::VectorXcf blocks = combined(branches);
        const int count = d_seen.slots * d_grid.blocks;
        Eigen::ArrayXcf symbols = blocks.head(count);
        for (int index = 1; index < d_grid.window; ++index) {
            symbols += blocks.segment(index, count).array();
        }
        d_squares = (symbols / std::sqrt(symbols.abs2().mean() + tiny)).square();
    }

    //! The likeliest turns of the squares from slot to slot, whatever the timing.
    std::vector<double> rotations() const
    {
        const int size = 2 * d_seen.slots;
        zp::dft transform(size);
        zp::buffer series(size), bins(size);
        std::vector<float> powers(size);
        for (int block = 0; block < d_grid.blocks; block += d_grid.window / 2) {
            for (int slot = 0; slot < d_seen.slots; ++slot) {
                series[slot] = d_squares[slot * d_grid.blocks + block];
            }
            transform.forward(series.data(), bins.data());
            for (int bin = 0; bin < size; ++bin) {
                powers[bin] += power(bins[bin]);
            }
        }
        std::vector<std::pair<float, double>> peaks;
        for (int bin = 0; bin < size; ++bin) {
            const float before = powers[(bin + size - 1) % size], own = powers[bin],
                        after = powers[(bin + 1) % size];
            if (own > before && own >= after) {
                const double offset = 0.5 * (after - before) / (2 * own - before - after);
                peaks.emplace_back(own, (bin + offset) / size);
            }
        }
        std::sort(peaks.rbegin(), peaks.rend());
        // A longer run is for a fainter burst, whose rotation stands out less.
        peaks.resize(std::min<std::size_t>(peaks.size(), std::clamp(d_seen.slots / 4, 2, 16)));
        std::vector<double> best;
        for (const auto& [own, rotation] : peaks) {
            // Beside a strong rotation, the lines of a much weaker one would not be tried.
            if (own > thresholds::least_line_share / 2 * peaks[0].first) {
                best.push_back(rotation);
            }
        }
        return best;
    }

    //! A 15 kHz tone never rests, so its rotation gives its frequency modulo half the slot rate.
    std::vector<double> frequencies(double rotation) const
    {
        const double step = d_seen.narrow ? hz(100) : 0.5 / wide_slot_size;
        const double offset = d_seen.narrow ? 0 : rotation - 0.5;
        std::vector<double> all;
        for (double index = std::ceil(-d_grid.alias / 2 / step - offset) + offset;
             index * step < d_grid.alias / 2;
             ++index) {
            all.push_back(index * step);
        }
        return all;
    }

    //! The peaks over timing and frequency that pass the gate.
    void add_lines(double rotation, std::vector<line>& lines) const
    {
        const int blocks = d_grid.blocks;
        Eigen::ArrayXcf folded = Eigen::ArrayXcf::Zero(2 * blocks);
        for (int slot = 0; slot < d_seen.slots; ++slot) {
            folded.head(blocks) +=
                d_squares.segment(slot * blocks, blocks) * sample(phasor(-rotation * slot));
        }
        folded.tail(blocks) = folded.head(blocks) * sample(phasor(rotation));

        const int count = (symbols_per_slot - dmrs_symbols + 1) * d_seen.slots;
        const float share =
            std::max(-std::expm1(-thresholds::line_gate(d_seen.slots) / (count - 1)),
                     thresholds::least_line(d_seen.snr));
        const float least = share * count * count * d_squares.abs2().mean();
        const std::vector<double> tried = frequencies(rotation);
        Eigen::ArrayXXcf sums = Eigen::ArrayXXcf::Zero(blocks, tried.size());
        for (std::size_t index = 0; index < tried.size(); ++index) {
            for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
                if (symbol <= d_grid.first_dmrs || symbol >= d_grid.first_dmrs + dmrs_symbols) {
                    const int first = d_grid.symbols[symbol];
                    const double cycles = 0.5 * symbol - 2 * tried[index] * first * d_grid.block;
                    sums.col(index) += folded.segment(first, blocks) * sample(phasor(cycles));
                }
            }
        }
        const Eigen::ArrayXXf powers = sums.abs2();
        // At 15 kHz the frequencies are aliases, each a hypothesis of its own.
        const int near = d_seen.narrow, last = tried.size() - 1;
        for (int index = 0; index <= last; ++index) {
            for (int timing = 0; timing < blocks; ++timing) {
                const float own = powers(timing, index);
                bool peak = own > least;
                for (int other = std::max(index - near, 0);
                     peak && other <= std::min(index + near, last);
                     ++other) {
                    for (int offset = -2; offset <= 2; ++offset) {
                        peak &= own >= powers((timing + offset + blocks) % blocks, other);
                    }
                }
                if (peak) {
                    lines.push_back({ sums(timing, index), timing, tried[index], rotation });
                }
            }
        }
    }

    //! Of each slot around the run, if the tone turns by so many cycles a slot. The line gives the
    //! phase of the run's first symbol, but for its sign.
    std::vector<std::array<slot_sums, 2>> sums_of(const line& found, double turn) const
    {
        const double in_a_block = -found.frequency * d_grid.block;
        std::array<sample, narrow_grid.blocks> mixer;
        for (int block = 0; block < d_grid.blocks; ++block) {
            mixer[block] = sample(phasor(in_a_block * (block - (d_grid.window - 1) / 2.0)));
        }
        const sample third(phasor(-1.0 / 3)), axis = std::conj(std::sqrt(found.sum));
        const sample unit = axis / (std::sqrt(power(axis)) + tiny);
        std::vector<std::array<slot_sums, 2>> all(d_seen.slots + 2 * d_margin);
        for (int slot = 0; slot < int(all.size()); ++slot) {
            const sample* blocks = &d_around[slot * d_grid.blocks + found.timing];
            const sample phase = unit * sample(phasor(-turn * (slot - d_margin)));
            std::array<sample, symbols_per_slot> symbols{};
            for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
                const int first = d_grid.symbols[symbol];
                symbols[symbol] = phase * std::inner_product(blocks + first,
                                                             blocks + first + d_grid.window,
                                                             &mixer[first],
                                                             sample());
                // Here every symbol's axis is real, whichever slot the burst began in.
                symbols[symbol] *= (slot + d_margin + symbol) % 2 ? sample(0, -1) : sample(1);
            }
            for (int parity = 0; parity < 2; ++parity) {
                slot_sums& own = all[slot][parity] = {};
                std::array<sample, dmrs_symbols> dmrs;
                for (int symbol = 0; symbol < symbols_per_slot; ++symbol) {
                    const int index = symbol - d_grid.first_dmrs;
                    const bool is_dmrs = index >= 0 && index < dmrs_symbols;
                    const sample value = symbols[symbol];
                    own.energy += power(value);
                    (is_dmrs ? own.dmrs_as_bpsk : own.data) += std::abs(value.real());
                    if (is_dmrs) {
                        // A burst that began in an odd slot has every other symbol negated.
                        dmrs[index] = parity && (slot + d_margin + symbol) % 2 ? -value : value;
                        own.dmrs_energy += power(value);
                    }
                }
                for (float& each : own.overlays) {
                    each = (dmrs[0] + dmrs[1] + dmrs[2]).real();
                    dmrs[1] *= third;
                    dmrs[2] *= std::conj(third);
                }
            }
        }
        return all;
    }

    void try_starts(const line& found, const pilot_space& pilots)
    {
        const int slots = d_seen.slots;
        const double turn = (found.rotation - 0.5) / 2;
        const double own_turn = d_seen.narrow ? turn : found.frequency * wide_slot_size;
        const auto all = sums_of(found, own_turn);
        for (int first = guard_slots; first < 2 * d_margin - guard_slots; ++first) {
            const int parity = (first + d_margin) % 2;
            slot_sums total{};
            float most = 0;
            for (int slot = 0; slot < slots; ++slot) {
                const slot_sums& own = all[first + slot][parity];
                total.data += own.data, total.dmrs_as_bpsk += own.dmrs_as_bpsk;
                total.energy += own.energy, total.dmrs_energy += own.dmrs_energy;
                const auto [a, b, c] = own.overlays;
                most += std::max({ std::abs(a), std::abs(b), std::abs(c) });
            }
            float before = 0, after = 0;
            for (int slot = 0; slot < guard_slots; ++slot) {
                before += all[first - 1 - slot][0].energy;
                after += all[first + slots + slot][0].energy;
            }
            const bool ends = slots <= 8 && after / guard_slots < total.energy / slots / 2;
            // No DMRS fits better than each slot's best overlay, of either sign.
            if (!weigh(total, most, 0, ends)) {
                continue;
            }
            // A 3.75 kHz tone may turn by half a cycle more in each slot.
            for (int half = 0; half <= d_seen.narrow; ++half) {
                const auto consider = [&](float correlation, float choices) {
                    const auto own = weigh(total, std::abs(correlation), choices, ends);
                    if (own && !began_earlier(own->share, total.energy, before)) {
                        const float amplitude =
                            correlation / (dmrs_symbols * slots * d_grid.window * d_grid.block);
                        d_found = { tone_of(found, first, own_turn + 0.5 * half),
                                    slots,
                                    amplitude * amplitude,
                                    own->against_noise };
                        d_sure = own->share > thresholds::sure_share &&
                                 own->against_bpsk > thresholds::sure_llr;
                    }
                };
                for (const cell_dmrs& cell : pilots.cells) {
                    // A 15 kHz burst starts with a subframe.
                    const int period = cell.overlays.size(), step = d_seen.narrow ? 1 : 2;
                    const float* signs = pilots.signs + (cell.sequence ^ half) * most_slots;
                    for (int phase = 0; phase < period; phase += step) {
                        float sum = 0;
                        for (int slot = 0, at = phase; slot < slots; ++slot) {
                            sum +=
                                signs[slot] * all[first + slot][parity].overlays[cell.overlays[at]];
                            at = at + 1 < period ? at + 1 : 0;
                        }
                        consider(sum, std::log(pilots.cells.size() * period / step));
                    }
                }
                if (!half && slots <= longest_blind_run) {
                    const int sequences = std::min(slots, dmrs_sequences);
                    consider(blind_correlation(&all[first], parity, pilots.signs, sequences),
                             slots * std::log(3.0f) + std::log(sequences));
                }
            }
        }
    }

    //! With the best overlay in each slot, and the best sequence of either sign.
    float blind_correlation(const std::array<slot_sums, 2>* run,
                            int parity,
                            const float* signs,
                            int sequences) const
    {
        std::array<float, longest_blind_run> middles;
        float spread = 0, best = 0;
        for (int slot = 0; slot < d_seen.slots; ++slot) {
            const auto [a, b, c] = run[slot][parity].overlays;
            const float low = std::min({ a, b, c }), high = std::max({ a, b, c });
            middles[slot] = (high + low) / 2;
            spread += (high - low) / 2;
        }
        for (int sequence = 0; sequence < sequences; ++sequence) {
            const float* own = signs + sequence * most_slots;
            best = std::max(
                best, std::abs(std::inner_product(own, own + d_seen.slots, middles.begin(), 0.0f)));
        }
        return spread + best;
    }

    //! Of a hypothesis that passes the gates and is the best so far. `choices` is the logarithm of
    //! how many there are like it.
    std::optional<merit>
    weigh(const slot_sums& total, float correlation, float choices, bool ends) const
    {
        const float count = symbols_per_slot * d_seen.slots, pilots = dmrs_symbols * d_seen.slots;
        const auto share = [](float sum, float symbols, float energy) {
            return std::min(sum * sum / (symbols * energy + tiny), 0.97f);
        };
        const float of_pilots = share(correlation, pilots, total.dmrs_energy);
        // −ln(1 − s) ≤ s/(1 − s) spares most hypotheses the logarithms.
        if (pilots * of_pilots < (choices + thresholds::noise_gate / 2) * (1 - of_pilots)) {
            return {};
        }
        const float of_all = share(correlation + total.data, count, total.energy);
        const float as_bpsk = share(total.dmrs_as_bpsk + total.data, count, total.energy);
        const float bit = std::log(2.0f), fit = -(count - 1) * std::log1p(-of_all);
        const float against_noise =
            std::max(fit - (count - pilots) * bit, -(pilots - 1) * std::log1p(-of_pilots));
        const float against_bpsk =
            fit + (count - 1) * std::log1p(-as_bpsk) + pilots * bit + ends * thresholds::end_llr;
        const float llr = against_noise - choices;
        if (llr < thresholds::noise_gate || against_bpsk - choices < thresholds::bpsk_gate ||
            (d_found && llr <= d_found->llr)) {
            return {};
        }
        return merit{ of_all, llr, against_bpsk - choices };
    }

    //! A later part of a burst may have the first slots' DMRS, or its negative. `before` is the
    //! energy of the guard before the run.
    bool began_earlier(float share, float energy, float before) const
    {
        const float llr = before * share * d_seen.slots / (energy * (1 - share)) +
                          guard_slots * std::log1p(-share);
        return symbols_per_slot * llr > thresholds::earlier_start_llr;
    }

    tone tone_of(const line& found, int first, double turn) const
    {
        const int size = d_grid.size();
        return { d_seen.narrow,
                 d_origin + (first - d_margin) * size + found.timing * d_grid.block - d_grid.lead,
                 d_seen.centre + found.frequency,
                 std::remainder(found.frequency * size - turn, 1) };
    }

    const residual& d_carrier;
    const rise& d_seen;
    const slot_grid& d_grid;
    int64_t d_origin;
    int d_margin;             //!< in slots: how far from the rise a start or its guard may lie
    antenna_vector d_weights; //!< empty for one antenna
    Eigen::ArrayXcf d_squares;
    Eigen::VectorXcf d_around; //!< the blocks of the run and its margins
    std::optional<sighting> d_found;
    bool d_sure = false;
};

} // namespace

footprint sighting::extent() const
{
    const double spacing = hz(where.narrow ? 3750 : 15000);
    const double end = where.start + slots * (where.narrow ? narrow_grid : wide_grid).size();
    return { where.start, end, where.frequency, spacing, spacing, power };
}

std::optional<sighting>
synchronise(const residual& carrier, const rise& seen, const pilot_space& pilots)
{
    return band_search(carrier, seen).run(pilots);
}

} // namespace gr::nbiot::lte::format2
