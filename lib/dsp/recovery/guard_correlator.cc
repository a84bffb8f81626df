// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/recovery/guard_correlator.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::nbiot::recovery {

// Fisher and Yates's shuffle on SplitMix64. std::shuffle differs between standard libraries,
// and a seed must mean the same everywhere.
void random_orders(uint64_t seed, int rows, int size, int* orders)
{
    for (int row = 0; row < rows; row++, orders += size) {
        for (int i = 0; i < size; i++) {
            uint64_t mixed = seed += 0x9e3779b97f4a7c15;
            mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
            mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
            const int place = (mixed >> 32) * (i + 1) >> 32;
            orders[i] = i;
            std::swap(orders[i], orders[place]);
        }
    }
}

guard_correlator::guard_correlator(int bins, int padding)
    : d_bins(bins), d_padding(padding), d_dft(bins), d_spectrum(bins), d_samples(bins)
{
}

double guard_correlator::correlate(const zp::cf* spectrum,
                                   const int* order,
                                   const zp::cf* weights,
                                   zp::cf* correlation,
                                   float* magnitude)
{
    // Whole values, where an assignment would move each part by itself.
    for (int column = 0; column < d_bins; column++) {
        std::memcpy(&d_spectrum[column], &spectrum[order[column]], sizeof(zp::cf));
    }
    volk_32fc_x2_multiply_32fc(d_spectrum.data(), d_spectrum.data(), weights, d_bins);
    d_dft.inverse(d_spectrum.data(), d_samples.data());

    const int first_row = d_bins - d_padding;
    const float scale = 1 / std::sqrt(static_cast<double>(d_bins) * d_padding);
    double energy = 0;
    std::fill_n(d_samples.begin(), first_row, 0);
    for (int row = first_row; row < d_bins; row++) {
        d_samples[row] *= scale;
        energy += std::norm(d_samples[row]);
    }
    d_dft.forward(d_samples.data(), d_spectrum.data());
    std::copy(d_spectrum.begin(), d_spectrum.end(), correlation);
    volk_32fc_magnitude_32f(magnitude, d_spectrum.data(), d_bins);
    return energy * d_padding;
}

} // namespace gr::nbiot::recovery
