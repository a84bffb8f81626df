// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/binding.h"

#include "dsp/lte/pusch/allocation.h"
#include "dsp/lte/pusch/qam.h"
#include "dsp/lte/pusch/subtraction.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using lte::sample;
using namespace lte::pusch;
using lte::symbols_per_slot;

//! A whole carrier's grid, from windows that all open equally long before their prefixes end.
struct whole_grid {
    lte::frontend::band band;
    lte::frontend::lte_grid grid{ {}, 0, { {}, 0 }, {} };

    static lte::frontend::carrier_settings settings(const array<sample>& y, int prb)
    {
        require(y.ndim() == 3 && y.shape(2) % prb_size == 0,
                "the grid must have shape (antennas, symbols, 12 * PRBs)");
        return { 30.72e6, 0, y.shape(2) / prb_size, prb, {}, int(y.shape(0)) };
    }

    whole_grid(const array<sample>& y, int prb) : band(settings(y, prb))
    {
        for (int antenna = 0; antenna < band.antennas; ++antenna) {
            grid.y.push_back(Eigen::MatrixXcf::Map(
                y.data() + antenna * y.shape(1) * y.shape(2), y.shape(2), y.shape(1)));
        }
        for (int symbol = 0; symbol < y.shape(1); ++symbol) {
            grid.windows.starts.push_back(symbol * band.fft_size * 137 / 128);
        }
    }
};

//! start, first PRB, PRBs, u, v
std::vector<std::tuple<int, int, int, int, int>> allocations(const array<sample>& y, int prb)
{
    const whole_grid whole(y, prb);
    const slot_map map(whole.band, whole.grid);
    std::vector<std::tuple<int, int, int, int, int>> rows;
    for (int slot = 0; slot < map.slots(); ++slot) {
        if (const auto found = find_allocations(map, slot, prb); !found.empty()) {
            const auto [prbs, group, number] = found[0].dmrs;
            rows.emplace_back(map.starts[slot], found[0].first_prb, prbs, group, number);
        }
    }
    return rows;
}

std::tuple<array<sample>, array<float>> estimate(const array<sample>& y, int prb)
{
    const whole_grid whole(y, prb);
    const slot_map map(whole.band, whole.grid);
    const auto phones = subtraction(map, prb * prb_size).phones;
    Eigen::ArrayXXcf bins = Eigen::ArrayXXcf::Zero(prb_size * y.shape(0), y.shape(1));
    Eigen::ArrayXf variances = Eigen::ArrayXf::Constant(y.shape(1), NAN);
    for (int slot = 0; slot < map.slots(); ++slot) {
        if (phones[slot]) {
            bins.middleCols<symbols_per_slot>(map.starts[slot]) = phones[slot]->bins;
            variances.segment<symbols_per_slot>(map.starts[slot]) = phones[slot]->variances;
        }
    }
    return { array<sample>({ y.shape(1), y.shape(0), py::ssize_t{ prb_size } }, bins.data()),
             array<float>(variances.size(), variances.data()) };
}

std::tuple<array<sample>, float> decide(const array<sample>& points, int levels, float noise)
{
    require(points.size() % 4 == 0 && levels >= 2 && noise > 0,
            "points come in fours, and need two levels and some noise");
    array<sample> means(points.size());
    return { means,
             soft_decide(points.data(), points.size(), levels, noise, means.mutable_data()) };
}

array<sample> sequence(int prbs, int group, int number)
{
    require(prbs >= 1 && prbs <= 110 && group >= 0 && group < groups &&
                (number == 0 || number == 1),
            "no such base sequence");
    const Eigen::ArrayXcf& values = base_sequence({ prbs, group, number });
    return array<sample>(values.size(), values.data());
}

const subject pusch_subject("pusch", [](py::module_& module) {
    module.def("allocations", &allocations, py::arg("grid"), py::arg("prb"));
    module.def("estimate", &estimate, py::arg("grid"), py::arg("prb"));
    module.def("soft_decide", &decide, py::arg("points"), py::arg("levels"), py::arg("noise"));
    module.def("base_sequence", &sequence, py::arg("prbs"), py::arg("group"), py::arg("number"));
});

} // namespace
} // namespace gr::nbiot::bindings
