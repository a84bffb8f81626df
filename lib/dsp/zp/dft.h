// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/geometry.h"

#include <vector>

namespace gr::nbiot::zp {

/*!
 * An unscaled DFT, out of place, between the starts of two `buffer`s. Cheap to construct.
 *
 * FFTW has no vector code for prime factors above 13, and the default symbol has 744 = 24 · 31
 * samples. Such a factor is split off and given to `column_dft`.
 */
class dft
{
public:
    explicit dft(int size);

    void forward(const cf* in, cf* out) { run(*d_forward, in, out); }
    void inverse(const cf* in, cf* out) { run(*d_inverse, in, out); }

private:
    struct plan;
    static const plan* shared_plan(int size, int sign);
    void run(const plan& plan, const cf* in, cf* out);

    const plan* d_forward;
    const plan* d_inverse;
    buffer d_rows;
};

//! The unscaled forward DFT in double precision, of the values padded with zeros to `size`.
std::vector<cd> precise_dft(std::vector<cd> values, int size);

//! The first `count` values of the unscaled inverse DFT, in double precision.
std::vector<cd> precise_inverse_dft(std::vector<cd> values, int count);

//! The least size, no smaller than the one given, that FFTW transforms quickly.
int quick_dft_size(int at_least);

} // namespace gr::nbiot::zp
