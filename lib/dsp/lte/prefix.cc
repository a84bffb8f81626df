// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/prefix.h"

#include <Eigen/Core>

namespace gr::nbiot::lte {

prefix_peak
find_prefixes(const signal& excerpt, int fft_size, int prefix, const std::vector<int>& ends)
{
    using array = Eigen::ArrayXcf;
    const int slot = fft_size * 15 / 2, slots = (excerpt.size - fft_size) / slot;
    array folded = array::Zero(slot);
    for (const sample* at = excerpt.data; at < excerpt.data + slots * slot; at += slot) {
        folded += array::Map(at + fft_size, slot) * array::Map(at, slot).conjugate();
    }
    // A steady carrier correlates at every time alike.
    folded -= folded.mean();

    array over_prefix(2 * slot);
    std::complex<double> running = folded.head(prefix).sum();
    for (int first = 0, next = prefix; first < slot;
         ++first, next = next + 1 < slot ? next + 1 : 0) {
        over_prefix[first] = over_prefix[slot + first] = sample(running);
        running += std::complex<double>(folded[next]) - std::complex<double>(folded[first]);
    }
    array& correlation = folded.setZero();
    for (const int end : ends) {
        correlation +=
            over_prefix.segment(end - prefix, slot) / float(ends.size() * prefix * slots);
    }
    int start = 0;
    correlation.abs2().maxCoeff(&start);
    return { start,
             correlation[start],
             array::Map(excerpt.data, excerpt.size).matrix().squaredNorm() / excerpt.size };
}

} // namespace gr::nbiot::lte
