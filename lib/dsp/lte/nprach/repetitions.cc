// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/nprach/repetitions.h"

#include <algorithm>

namespace gr::nbiot::lte::nprach {
namespace {

// Times are in blocks, each summed to one look at 15 kHz.
constexpr int block_size = 32;
constexpr std::array<int, 2> group_blocks{ 21, 24 };
//! How far a hop's middle may be out, and the blocks that then hold a group of either format.
constexpr int slack = 10, blocks = 2 * slack + 27;
//! A group's sum loses 0.3 dB at most between two frequencies.
constexpr int frequencies = 16;
constexpr double frequency_of(double index) { return hz(240) * (index - (frequencies - 1) / 2.0); }
//! Of the mean of the four groups' powers.
constexpr float least_group = 0.15f;

using at_frequencies = Eigen::Array<float, frequencies, 1>;

//! Of the parabola through a peak and its neighbours.
double vertex(const at_frequencies& powers, int peak)
{
    if (peak == 0 || peak == frequencies - 1) {
        return peak;
    }
    const float below = powers[peak - 1], above = powers[peak + 1];
    return peak + (above - below) / 2 / (2 * powers[peak] - below - above + tiny);
}

//! As many as would vary as this power in 15 kHz does, if what exceeds the noise has one source.
float independent_branches(const residual& carrier, float power)
{
    const float branches = carrier.antennas();
    const float excess = std::clamp(power / carrier.noise_unit() - branches, 0.0f, 1e6f);
    return (branches + excess) * (branches + excess) / (branches - 1 + (1 + excess) * (1 + excess));
}

//! Where a group starts, from the repetition's middle.
constexpr int group_start(int format, int group) { return (group - 2) * group_blocks[format]; }
constexpr int first_block(int group)
{
    return std::min(group_start(0, group), group_start(1, group)) - slack;
}

//! One group's tone, for each format and each shift of the middle.
struct group_powers {
    std::array<std::array<at_frequencies, 2 * slack + 1>, 2> coherent;
    std::array<float, blocks + 1> before{}; //!< each block, of all that it holds

    group_powers(const residual& carrier, const hop& seen, int group);
};

group_powers::group_powers(const residual& carrier, const hop& seen, int group)
{
    static const auto turns = [] {
        std::array<std::pair<at_frequencies, at_frequencies>, blocks> all;
        for (int block = 0; block < blocks; ++block) {
            for (int index = 0; index < frequencies; ++index) {
                const auto turn = phasor(-frequency_of(index) * block_size * block);
                all[block].first[index] = turn.real();
                all[block].second[index] = turn.imag();
            }
        }
        return all;
    }();
    const double frequency = seen.lowest + double(patterns[seen.pattern][group]) / symbol_size;
    Eigen::Array<sample, block_size, 1> mixer;
    for (int index = 0; index < block_size; ++index) {
        mixer[index] = sample(phasor(-frequency * index));
    }
    const sample step(phasor(-frequency * block_size));
    const int64_t first = seen.middle + first_block(group) * block_size;
    for (auto& of_format : coherent) {
        of_format.fill(at_frequencies::Zero());
    }
    Eigen::Array<sample, block_size, blocks> samples;
    std::array<at_frequencies, blocks + 1> real, imaginary;
    real[0] = imaginary[0] = 0;
    for (int branch = 0; branch < carrier.antennas(); ++branch) {
        carrier.read_whitened({ first, first + samples.size() }, branch, samples.data());
        sample phase = 1;
        float total = 0;
        for (int block = 0; block < blocks; ++block, phase *= step) {
            const sample look = phase * (samples.col(block) * mixer).sum();
            const auto& [cosine, sine] = turns[block];
            real[block + 1] = real[block] + look.real() * cosine - look.imag() * sine;
            imaginary[block + 1] = imaginary[block] + look.real() * sine + look.imag() * cosine;
            before[block + 1] += total += power(look);
        }
        for (int format = 0; format < 2; ++format) {
            int from = group_start(format, group) - slack - first_block(group);
            for (at_frequencies& sum : coherent[format]) {
                const int to = from + group_blocks[format];
                sum +=
                    (real[to] - real[from]).square() + (imaginary[to] - imaginary[from]).square();
                ++from;
            }
        }
    }
}

} // namespace

std::vector<repetition> fit_repetitions(const residual& carrier,
                                        const std::vector<hop>& hops,
                                        const std::vector<claim>& claims,
                                        float least_llr)
{
    std::vector<repetition> found;
    for (const hop& seen : hops) {
        const std::array<group_powers, groups> tones{ { { carrier, seen, 0 },
                                                        { carrier, seen, 1 },
                                                        { carrier, seen, 2 },
                                                        { carrier, seen, 3 } } };
        for (int format = 0; format < 2; ++format) {
            const auto sum = [&](int shift) -> at_frequencies {
                return tones[0].coherent[format][shift] + tones[1].coherent[format][shift] +
                       tones[2].coherent[format][shift] + tones[3].coherent[format][shift];
            };
            int shift = 0, index = 0;
            float best = 0;
            for (int each = 0; each <= 2 * slack; ++each) {
                if (const float most = sum(each).maxCoeff(); most > best) {
                    best = most, shift = each;
                }
            }
            const at_frequencies spectrum = sum(shift);
            spectrum.maxCoeff(&index);

            const int length = group_blocks[format];
            float total = tiny, weakest = best;
            for (int group = 0; group < groups; ++group) {
                const int from = group_start(format, group) + shift - slack - first_block(group);
                total += tones[group].before[from + length] - tones[group].before[from];
                weakest = std::min(weakest, tones[group].coherent[format][shift][index]);
            }
            const float share = std::min(best / length / total, 0.9999f);
            const float rest = (1 - share) * total / (groups * length * block_size * block_size);
            const float gains = groups * independent_branches(carrier, rest);
            const float ratio = std::max(-length * std::log1p(-share), 1.0f);
            const float llr = gains * (ratio - 1 - std::log(ratio));
            const double start =
                seen.middle + (group_start(format, 0) + shift - slack) * block_size;
            const int size = length * block_size, first_tone = patterns[seen.pattern][0];
            constexpr double spacing = 1.0 / symbol_size;
            const footprint where{ start,
                                   start + groups * size,
                                   seen.lowest + frequency_of(vertex(spectrum, index)) +
                                       first_tone * spacing,
                                   spacing,
                                   spacing,
                                   best / (groups * size * size) };
            if (llr > least_llr && groups * weakest > least_group * best &&
                !is_claimed(where, claims)) {
                found.push_back({ where, format, first_tone, llr });
            }
        }
    }
    return found;
}

} // namespace gr::nbiot::lte::nprach
