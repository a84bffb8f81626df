// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/cfo.h"

#include "dsp/zp/dft.h"

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

// Eight steps across the narrowest peak leave it a parabola for Newton's method.
constexpr int grid = 8 * max_frame_symbols;
constexpr double grid_step = two_pi / grid;

double best_on_grid(const std::vector<cd>& products)
{
    const std::vector<cd> correlation = precise_dft(products, grid);
    constexpr int reach = max_cfo_rad_per_symbol / grid_step;
    const auto at = [&](int step) { return correlation[(step + grid) % grid].real(); };
    int best = 0;
    for (int step = -reach; step <= reach; ++step) {
        best = at(step) > at(best) ? step : best;
    }
    return best * grid_step;
}

} // namespace

cfo_fit estimate_cfo(const std::vector<cd>& products)
{
    cfo_fit fit{ best_on_grid(products), 0 };
    for (int round = 0; round < 3; ++round) {
        const cd step = std::polar(1.0, -fit.cfo_rad_per_symbol);
        cd phasor = 1;
        double slope = 0, curvature = 0;
        fit.correlation = 0;
        for (size_t lag = 0; lag < products.size(); ++lag, phasor *= step) {
            const cd term = products[lag] * phasor;
            fit.correlation += term.real();
            slope += lag * term.imag();
            curvature += lag * lag * term.real();
        }
        if (curvature > 0) {
            fit.cfo_rad_per_symbol += std::clamp(slope / curvature, -grid_step, grid_step);
        }
    }
    return fit;
}

void oscillate(double phase, double step, int count, cf* phasors, double amplitude)
{
    // Two short recurrences, so that the long loop has no chain of dependent products.
    constexpr int run = 32;
    // w·near is Re w·near + Im w·(j·near), which vectorises without shuffles.
    float near[2 * run], quadrature[2 * run];
    const cd small = std::polar(1.0, step);
    cd large = 1;
    for (int n = 0; n < run; ++n, large *= small) {
        near[2 * n] = quadrature[2 * n + 1] = large.real();
        near[2 * n + 1] = large.imag();
        quadrature[2 * n] = -near[2 * n + 1];
    }
    cd far = std::polar(1.0, phase) * amplitude;
    for (int first = 0; first < count; first += run, far *= large) {
        float* parts = reinterpret_cast<float*>(phasors + first);
        const float real = far.real(), imaginary = far.imag();
        for (int i = 0, end = 2 * std::min(run, count - first); i < end; ++i) {
            parts[i] = real * near[i] + imaginary * quadrature[i];
        }
    }
}

} // namespace gr::nbiot::zp
