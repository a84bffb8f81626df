// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/tap_estimator.h"

#include "dsp/zp/lte_channel.h"
#include "dsp/zp/toeplitz.h"

#include <algorithm>

namespace gr::nbiot::zp {

tap_estimate estimate_taps(const cf* spectra,
                           const cf* lte_symbols,
                           size_t symbols,
                           geometry shape,
                           int count,
                           const double* variances)
{
    const int size = shape.size();
    lte_channel flat(shape, { 1.0 });
    buffer sent(size);
    std::vector<cd> power(size), cross(size);
    double energy = 0;
    for (size_t symbol = 0; symbol < symbols; ++symbol) {
        flat.transmit(lte_symbols + symbol * shape.subcarriers, sent.data());
        const cf* received = spectra + symbol * size;
        for (int k = 0; k < size; ++k) {
            power[k] += std::norm(cd(sent[k]));
            cross[k] += std::conj(cd(sent[k])) * cd(received[k]);
            energy += std::norm(cd(received[k]));
        }
    }

    std::vector<cd> column = precise_inverse_dft(power, count);
    const std::vector<cd> right = precise_inverse_dft(cross, count);
    const int block = shape.subcarriers;
    const std::vector<cd> error_correlation =
        precise_inverse_dft({ variances, variances + block }, count);
    for (int lag = 0; lag < count; ++lag) {
        column[lag] += error_correlation[lag] * (1 - double(lag) / block);
    }
    // The slight loading keeps symbols that leave most subcarriers empty solvable.
    column[0] = column[0].real() * (1 + 1e-10) + 1e-100;
    const std::vector<cd> taps = solve_toeplitz(column, right);
    for (int i = 0; i < count; ++i) {
        energy -= (std::conj(taps[i]) * right[i]).real();
    }
    return { taps, std::max(energy, 0.0) / (double(symbols) * size - count) };
}

} // namespace gr::nbiot::zp
