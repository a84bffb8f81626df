// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp_link/turn.h"

#include "dsp/zp/dft.h"

#include <algorithm>

namespace gr::nbiot::zp {
namespace {

// Eight steps across the narrowest peak leave it a parabola for Newton's method.
constexpr int grid = 8 * max_frame_symbols;
constexpr double grid_step = two_pi / grid;

double best_on_grid(const std::vector<cd>& products)
{
    const std::vector<cd> agreement = precise_dft(products, grid);
    constexpr int reach = max_turn / grid_step;
    const auto at = [&](int step) { return agreement[(step + grid) % grid].real(); };
    int best = 0;
    for (int step = -reach; step <= reach; ++step) {
        best = at(step) > at(best) ? step : best;
    }
    return best * grid_step;
}

} // namespace

turn_fit strongest_turn(const std::vector<cd>& products)
{
    turn_fit fit{ best_on_grid(products), 0 };
    for (int round = 0; round < 3; ++round) {
        const cd step = std::polar(1.0, -fit.turn);
        cd phasor = 1;
        double slope = 0, curvature = 0;
        fit.agreement = 0;
        for (size_t lag = 0; lag < products.size(); ++lag, phasor *= step) {
            const cd term = products[lag] * phasor;
            fit.agreement += term.real();
            slope += lag * term.imag();
            curvature += lag * lag * term.real();
        }
        if (curvature > 0) {
            fit.turn += std::clamp(slope / curvature, -grid_step, grid_step);
        }
    }
    return fit;
}

void oscillate(double phase, double step, int count, cf* phasors)
{
    // Two short recurrences, so that the long loop has no chain of dependent products.
    constexpr int run = 32;
    cf near[run];
    const cd small = std::polar(1.0, step);
    cd large = 1;
    for (cf& phasor : near) {
        phasor = cf(large);
        large *= small;
    }
    cd far = std::polar(1.0, phase);
    for (int first = 0; first < count; first += run, far *= large) {
        for (int n = 0; n < std::min(run, count - first); ++n) {
            phasors[first + n] = cf(far) * near[n];
        }
    }
}

} // namespace gr::nbiot::zp
