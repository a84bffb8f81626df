// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/recovery/guard_correlator.h"

#include "dsp/recovery/column_fit.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::nbiot::recovery {
namespace {

//! The first of 4, 6, 8, 12, 16, 24... that is long enough.
int round_length(int at_least)
{
    int power = 4;
    while (power * 3 / 2 < at_least) {
        power *= 2;
    }
    return power >= at_least ? power : power * 3 / 2;
}

} // namespace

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
    : d_bins(bins),
      d_column_length(std::sqrt(static_cast<double>(padding) / bins)),
      d_forward(round_length(2 * bins)),
      d_inverse(round_length(2 * bins))
{
    const int length = d_forward.inbuf_length();
    const double middle_row = bins - (padding + 1) / 2.0;
    gr_complex* kernel = d_forward.get_inbuf();
    std::fill_n(kernel, length, 0);
    for (int d = 1 - bins; d < bins; d++) {
        kernel[(d + length) % length] =
            centred_inner_product(d, bins, padding) *
            std::polar(d_column_length / length, -2 * M_PI * d * middle_row / bins);
    }
    d_forward.execute();
    d_kernel_spectrum.assign(d_forward.get_outbuf(), d_forward.get_outbuf() + length);
    std::fill_n(kernel, length, 0);
}

double guard_correlator::correlate(const gr_complex* spectrum,
                                   const int* order,
                                   const gr_complex* weights,
                                   gr_complex* correlation)
{
    gr_complex* x = d_forward.get_inbuf();
    for (int j = 0; j < d_bins; j++) {
        x[j] = spectrum[order[j]];
    }
    volk_32fc_x2_multiply_32fc(x, x, weights, d_bins);
    d_forward.execute();
    volk_32fc_x2_multiply_32fc(d_inverse.get_inbuf(),
                               d_forward.get_outbuf(),
                               d_kernel_spectrum.data(),
                               d_kernel_spectrum.size());
    d_inverse.execute();
    std::copy_n(d_inverse.get_outbuf(), d_bins, correlation);

    gr_complex energy; // x^H A^H A x
    volk_32fc_x2_conjugate_dot_prod_32fc(&energy, d_inverse.get_outbuf(), x, d_bins);
    return energy.real() * d_column_length;
}

} // namespace gr::nbiot::recovery
