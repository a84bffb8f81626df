// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/residual.h"

#include "dsp/lte/weighted_sum.h"

#include <Eigen/Eigenvalues>

#include <algorithm>
#include <limits>
#include <stdexcept>

namespace gr::nbiot::lte {

residual::residual(int antennas, int64_t start)
    : d_antennas(antennas),
      d_start(start),
      d_first(start),
      d_end(start),
      d_first_row(row_of(start)),
      d_end_row(d_first_row),
      d_dft(wide_slot_size),
      d_row(wide_slot_size),
      d_bins(wide_slot_size)
{
}

template <typename Visitor>
void residual::for_each_part(span range, Visitor visit) const
{
    const int64_t end = std::min(range.end, d_end);
    for (int64_t time = std::max(range.first, d_first); time < end;) {
        const int64_t inside = (time - d_first) % chunk_size;
        const int64_t count = std::min(chunk_size - inside, end - time);
        visit((time - d_first) / chunk_size, inside, time - range.first, count);
        time += count;
    }
}

void residual::append(const sample* samples,
                      int64_t count,
                      const std::vector<window>* windows,
                      const std::vector<antenna_matrix>& noise,
                      bool for_each_window)
{
    if (!(Eigen::ArrayXcf::Map(samples, d_antennas * count).matrix().squaredNorm() < 1e24f)) {
        throw std::invalid_argument("samples must be finite and below 1e9");
    }
    const span added{ d_end, d_end + count };
    d_end = added.end;
    while (d_first + chunk_size * int64_t(d_chunks.size()) < d_end) {
        d_chunks.push_back({ Eigen::MatrixXcf(chunk_size, 2 * d_antennas), d_antennas == 1 });
    }
    for_each_part(added, [&](int64_t chunk, int64_t inside, int64_t outside, int64_t part) {
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            std::copy_n(samples + antenna * count + outside,
                        part,
                        &d_chunks[chunk].columns(inside, antenna));
        }
    });
    if (windows) {
        d_windows.insert(d_windows.end(), windows->begin(), windows->end());
    } else {
        d_filtered.push_back(added);
    }
    const bool varies =
        std::adjacent_find(noise.begin(), noise.end(), std::not_equal_to<>()) != noise.end();
    std::vector<std::pair<span, antenna_matrix>> pieces;
    for (std::size_t index = 0; index < noise.size(); ++index) {
        if (index == 0) {
            pieces.emplace_back(added, noise[0]);
        } else if (noise[index] != noise[index - 1] || (varies && index % symbols_per_slot == 0)) {
            const auto opens = std::max(int64_t(std::ceil((*windows)[index].start)), added.first);
            pieces.back().first.end = opens;
            pieces.emplace_back(span{ opens, added.end }, noise[index]);
        }
    }
    whiten(pieces, for_each_window);
    add_rows(row_of(d_end));
    renew(added);
}

void residual::whiten(const std::vector<std::pair<span, antenna_matrix>>& noise, bool with_level)
{
    // About 8 ms on either side.
    constexpr int nearby_spans = 24;
    if (d_antennas == 1 && !with_level) {
        return;
    }
    std::vector<Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcf>> modes;
    std::vector<float> levels;
    for (auto [range, covariance] : noise) {
        // A dead antenna has no noise, and two copies of one signal no independent noise.
        const float mean = std::max(covariance.trace().real() / d_antennas, 1e-20f);
        for (sample& own : covariance.diagonal()) {
            own = own.real() < 1e-6f * mean ? mean : own + 1e-5f * mean;
        }
        const auto& values = modes.emplace_back(covariance).eigenvalues();
        levels.push_back(d_antennas / values.cwiseMax(1e-6f * mean).cwiseInverse().sum());
    }
    float quiet = 0;
    if (!levels.empty()) {
        // Within 1 dB of the quietest tenth is quiet. The unit lags a rise, by up to 40 dB.
        std::vector<float> sorted = levels;
        std::nth_element(sorted.begin(), sorted.begin() + sorted.size() / 10, sorted.end());
        quiet = 1.26f * sorted[sorted.size() / 10];
        d_noise_unit = std::clamp(1.1f * d_noise_unit, 1e-4f * quiet, quiet);
    }
    std::vector<int64_t> loud_before{ 0 };
    for (std::size_t index = 0; index < noise.size(); ++index) {
        const span range = noise[index].first;
        loud_before.push_back(loud_before.back() +
                              (levels[index] > 2 * quiet ? range.end - range.first : 0));
    }
    std::vector<sample> whitened;
    for (std::size_t index = 0; index < noise.size(); ++index) {
        const std::size_t first = std::max<int>(index - nearby_spans, 0),
                          end = std::min(index + nearby_spans + 1, levels.size());
        // Under a subframe of noise hides too little of a burst for the rest to tower over it.
        const bool brief = loud_before[end] - loud_before[first] < 1.5 * wide_slot_size;
        const float loudest =
            brief ? levels[index] : *std::max_element(&levels[first], levels.data() + end);
        const float unit = with_level ? std::min(d_noise_unit, levels[index]) : levels[index];
        if (d_antennas == 1 && unit == levels[index] && loudest < 2 * unit) {
            continue;
        }
        // The Hermitian root turns a signature least, so the branches stay coherent as R changes.
        const auto& vectors = modes[index].eigenvectors();
        const auto values = modes[index].eigenvalues().cwiseMax(levels[index] / d_antennas);
        const antenna_vector gains = (unit * values.cwiseInverse()).cwiseSqrt().cast<sample>();
        const antenna_matrix root = (vectors * gains.asDiagonal()).lazyProduct(vectors.adjoint());
        const span range = noise[index].first;
        d_pieces.push_back({ range, root, root.lazyProduct(root), 1 });

        float in_a_bin = tiny;
        whitened.resize(range.end - range.first);
        for (int branch = 0; branch < d_antennas && loudest > 2 * levels[index] && whitened.size();
             ++branch) {
            const auto row = [&](const piece& at) -> antenna_vector {
                return at.whitener.row(branch).transpose();
            };
            read_weighted(range, row, whitened.data());
            in_a_bin += energy(whitened) / (whitened.size() * max_tones * d_antennas);
        }
        d_pieces.back().gain =
            std::sqrt(std::min(std::max(4 * unit / in_a_bin, 2 * levels[index] / loudest), 1.0f));
    }
}

std::deque<residual::piece>::const_iterator residual::first_piece(span range) const
{
    const auto over = [&](const piece& each) { return each.range.end <= range.first; };
    const auto at = std::partition_point(d_pieces.begin(), d_pieces.end(), over);
    return at != d_pieces.end() && at->range.first < range.end ? at : d_pieces.end();
}

void residual::close()
{
    d_closed = true;
    add_rows(row_of(d_end) + 1);
    measure({ row_of(d_end), row_of(d_end) + 1 });
}

void residual::forget_before(int64_t time)
{
    for (; d_first + chunk_size <= std::min(time, d_end); d_first += chunk_size) {
        d_chunks.pop_front();
    }
    for (; d_first_row + page_rows <= row_of(d_first); d_first_row += page_rows) {
        d_spectra.erase(d_spectra.begin());
    }
    while (!d_windows.empty() && d_windows.front().start < d_first) {
        d_windows.pop_front();
    }
    while (!d_pieces.empty() && d_pieces.front().range.end < d_first) {
        d_pieces.pop_front();
    }
    while (!d_filtered.empty() && d_filtered.front().end < d_first) {
        d_filtered.pop_front();
    }
}

void residual::add(const waveform& replica, float gain)
{
    const span range{ replica.first, replica.first + int64_t(replica.samples.size()) };
    for_each_part(range, [&](int64_t chunk, int64_t inside, int64_t outside, int64_t count) {
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            Eigen::ArrayXcf::Map(&d_chunks[chunk].columns(inside, antenna), count) +=
                gain * replica.gains[antenna] *
                Eigen::ArrayXcf::Map(&replica.samples[outside], count);
        }
    });
    renew(range);
}

void residual::renew(span range)
{
    for_each_part(range, [&](int64_t index, int64_t inside, int64_t outside, int64_t count) {
        chunk& own = d_chunks[index];
        const span part{ range.first + outside, range.first + outside + count };
        if (own.is_white && first_piece(part) != d_pieces.end()) {
            own.is_white = false;
            own.columns.col(1).head(inside) = own.columns.col(0).head(inside);
        }
        for (int branch = 0; branch < d_antennas && !own.is_white; ++branch) {
            const auto row = [&](const piece& at) -> antenna_vector {
                return at.gain * at.whitener.row(branch).transpose();
            };
            read_weighted(part, row, &own.columns(inside, d_antennas + branch));
        }
    });
    measure({ row_of(range.first), row_of(range.end - 1) + 1 });
}

void residual::read_antenna(span range, int antenna, sample* out) const
{
    read(range, antenna, false, out);
}

void residual::read_whitened(span range, int branch, sample* out) const
{
    read(range, branch, true, out);
}

void residual::read(span range, int index, bool whitened, sample* out) const
{
    if (range.first < d_first || range.end > d_end) {
        std::fill_n(out, range.end - range.first, 0);
    }
    for_each_part(range, [&](int64_t at, int64_t inside, int64_t outside, int64_t count) {
        const chunk& own = d_chunks[at];
        const int column = whitened ? whitened_column(own, index) : index;
        std::copy_n(&own.columns(inside, column), count, out + outside);
    });
}

template <typename Weights>
void residual::read_weighted(span range, Weights weights_of, sample* out) const
{
    int64_t done = range.first;
    for (auto at = first_piece(range); at != d_pieces.end() && at->range.first < range.end; ++at) {
        const span part{ std::max({ done, at->range.first, d_first }),
                         std::min(range.end, at->range.end) };
        if (part.first >= part.end) {
            continue;
        }
        if (done < part.first) {
            read_antenna({ done, part.first }, 0, out + (done - range.first));
        }
        const antenna_vector weights = weights_of(*at);
        for_each_part(part, [&](int64_t chunk, int64_t inside, int64_t outside, int64_t count) {
            sample* sum = out + (part.first - range.first + outside);
            weighted_sum(&d_chunks[chunk].columns(inside, 0),
                         chunk_size,
                         weights.data(),
                         d_antennas,
                         count,
                         sum);
        });
        done = part.end;
    }
    read_antenna({ done, range.end }, 0, out + (done - range.first));
}

void residual::read_combined(span range, const antenna_vector& signature, sample* out) const
{
    const auto matched = [&](const piece& at) -> antenna_vector {
        return at.precision.lazyProduct(signature).conjugate();
    };
    read_weighted(range, matched, out);
}

std::vector<noise_span> residual::noise_spans(span range) const
{
    std::vector<noise_span> found;
    found.reserve(first_piece(range) == d_pieces.end() ? 0
                                                       : (range.end - range.first) / wide_fft_size);
    for (auto at = first_piece(range); at != d_pieces.end() && at->range.first < range.end; ++at) {
        const span part{ std::max(at->range.first, range.first) - range.first,
                         std::min(at->range.end, range.end) - range.first };
        found.push_back({ part, at->precision, at->gain });
    }
    return found;
}

const sample* residual::in_place(int64_t first, int count, int branch) const
{
    const int64_t chunk = (first - d_first) / chunk_size, inside = (first - d_first) % chunk_size;
    const bool held = first >= d_first && first + count <= d_end && inside + count <= chunk_size;
    return held ? &d_chunks[chunk].columns(inside, whitened_column(d_chunks[chunk], branch))
                : nullptr;
}

const summed_spectra& residual::summed(span rows, span bins) const
{
    // A longer table would leave the cache, and is seldom wanted twice.
    constexpr int64_t longest_kept = 1023;
    thread_local summed_spectra once;
    once.forget_from(std::numeric_limits<int64_t>::min());
    summed_spectra& table = rows.end - rows.first > longest_kept ? once : d_summed;
    table.cover(*this, rows, bins);
    return table;
}

void residual::add_rows(int64_t end)
{
    d_end_row = end;
    while (d_first_row + page_rows * int64_t(d_spectra.size()) < end) {
        d_spectra.emplace_back(new page);
    }
}

void residual::measure(span rows)
{
    constexpr int half = wide_slot_size / 2;
    d_summed.forget_from(rows.first);
    for (int64_t row = std::max(rows.first, d_first_row); row < std::min(rows.end, d_end_row);
         ++row) {
        std::array<float, wide_slot_size> powers{};
        for (int branch = 0; branch < d_antennas; ++branch) {
            read_whitened(
                { row * wide_slot_size, (row + 1) * wide_slot_size }, branch, d_row.data());
            d_dft.forward(d_row.data(), d_bins.data());
            constexpr float scale = 1.0f / (wide_slot_size * wide_slot_size);
            for (int bin = 0; bin < half; ++bin) {
                powers[bin] += scale * power(d_bins[half + bin]);
                powers[half + bin] += scale * power(d_bins[bin]);
            }
        }
        // In fours, so that only every fourth sum waits for the one before.
        float* below = const_cast<float*>(spectrum(row)->data());
        float total = below[0] = 0;
        for (int bin = 0; bin < wide_slot_size; bin += 4) {
            const float* own = &powers[bin];
            const float two = own[0] + own[1], three = two + own[2];
            below[bin + 1] = total + own[0];
            below[bin + 2] = total + two;
            below[bin + 3] = total + three;
            below[bin + 4] = total += three + own[3];
        }
    }
}

std::vector<window> residual::windows(span range) const
{
    const auto early = [&](const window& each) { return each.start < range.first; };
    std::vector<window> found;
    if (d_windows.empty()) {
        return found;
    }
    found.reserve((range.end - range.first) / wide_fft_size);
    for (auto at = std::partition_point(d_windows.begin(), d_windows.end(), early);
         at != d_windows.end() && at->start + wide_fft_size <= range.end;
         ++at) {
        found.push_back({ at->start - range.first, at->first_bin });
    }
    return found;
}

std::vector<span> residual::filtered(span range) const
{
    std::vector<span> found;
    const auto over = [&](const span& each) { return each.end <= range.first; };
    for (auto at = std::partition_point(d_filtered.begin(), d_filtered.end(), over);
         at != d_filtered.end() && at->first < range.end;
         ++at) {
        const int64_t first = std::max(at->first, range.first), end = std::min(at->end, range.end);
        if (first < end) {
            found.push_back({ first - range.first, end - range.first });
        }
    }
    return found;
}

} // namespace gr::nbiot::lte
