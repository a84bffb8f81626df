// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"
#include "kernels/npusch/checks.h"

#include "dsp/lte/decode/code_likelihood.h"
#include "dsp/lte/decode/seed_solver.h"
#include "dsp/lte/thresholds.h"
#include "dsp/npusch/turbo_code.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using lte::seed_solver;

constexpr int phases = lte::scrambling_phases;
constexpr int max_pass_bits = 1 << 13;

//! The codes that fit passes of one length.
struct code_list {
    int bits;
    std::vector<lte::code> codes;
};

void check_code(int bits, int size, const array<uint16_t>& positions)
{
    require(bits >= 1 && bits <= max_pass_bits, "a pass must have 1 to 8192 bits");
    require(positions.size() == 2 * bits &&
                within_streams(positions, npusch::turbo_code::of_size(size)),
            "positions must have shape (2, bits), and lie within the three streams");
}

code_list make_codes(int bits, const std::vector<std::pair<int, array<uint16_t>>>& given)
{
    code_list list{ bits, {} };
    for (const auto& [size, positions] : given) {
        check_code(bits, size, positions);
        list.codes.push_back(
            { size, { size, positions.data(), bits }, { size, positions.data(), 2 * bits } });
    }
    return list;
}

seed_solver make_solver(int bits, const std::vector<std::pair<int, array<uint16_t>>>& given)
{
    seed_solver solver(bits);
    for (const auto& [size, positions] : given) {
        check_code(bits, size, positions);
        require(size <= lte::largest_block && bits <= lte::longest_pass,
                "a seed is solved for in blocks of up to 2560 bits and passes of up to 2880");
        solver.add_code(size, positions.data());
    }
    return solver;
}

std::optional<std::pair<uint32_t, bool>> solve(seed_solver& self, const array<float>& soft)
{
    require(soft.size() == self.bits() && self.bits() <= max_pass_bits &&
                every(soft, [](float value) { return std::isfinite(value); }),
            "there must be a finite soft value for each bit of a pass");
    const auto found = self.solve(soft.data());
    if (!found) {
        return {};
    }
    return std::pair(found->c_init, found->spare_checks >= lte::thresholds::sure_spare_checks);
}

//! The best (score, code, phase) first, from `least` up.
std::vector<std::tuple<float, int, int>>
best_scores(const std::vector<float>& scores, int used_phases, float least)
{
    std::vector<std::tuple<float, int, int>> best;
    for (size_t index = 0; index < scores.size(); ++index) {
        if (int(index % phases) < used_phases && scores[index] >= least) {
            best.emplace_back(scores[index], index / phases, index % phases);
        }
    }
    const auto score = [](const auto& each) { return std::get<0>(each); };
    std::stable_sort(
        best.begin(), best.end(), [&](auto& a, auto& b) { return score(a) > score(b); });
    return best;
}

lte::scrambled_passes checked_passes(const code_list& self,
                                     const array<float>& soft,
                                     const array<uint32_t>& scrambling,
                                     const array<uint8_t>& sequences)
{
    require(soft.ndim() == 2 && soft.size() >= 1 && soft.size() <= max_samples &&
                soft.shape(1) == self.bits,
            "soft bits must have shape (passes, bits)");
    const int passes = soft.shape(0);
    require(every(soft, [](float value) { return std::isfinite(value); }),
            "soft bits must be finite");
    require(scrambling.size() >= self.bits, "there must be scrambling for every bit");
    require(sequences.ndim() == 2 && sequences.shape(0) == passes && sequences.shape(1) == phases &&
                every(sequences, [](uint8_t sequence) { return sequence < phases; }),
            "sequences must be 0 to 19, with shape (passes, 20)");
    return { passes, self.bits, soft.data(), scrambling.data(), sequences.data() };
}

auto buffers(const code_list& self,
             const array<float>& soft,
             const array<uint32_t>& scrambling,
             const array<uint8_t>& sequences)
{
    const auto received = checked_passes(self, soft, scrambling, sequences);
    const python_unlocked unlocked;
    return lte::fill_buffers(received, self.codes);
}

auto combined(const lte::soft_buffer& self, const lte::soft_buffer& other, int shift, float least)
{
    require(self.size == other.size && shift >= 0 && shift < phases,
            "buffers must be of one size, and the shift 0 to 19");
    return lte::combine(self, other, shift, least);
}

auto likeliest(const code_list& self,
               const array<float>& soft,
               const array<uint32_t>& scrambling,
               const array<uint8_t>& sequences,
               int used_phases,
               float least,
               float stop_at)
{
    const auto received = checked_passes(self, soft, scrambling, sequences);
    const python_unlocked unlocked;
    std::vector<float> scores(self.codes.size() * phases);
    lte::score_codes(received, self.codes, stop_at, scores.data());
    return best_scores(scores, used_phases, least);
}

float codeword_llr(const array<uint8_t>& bits, const array<float>& soft)
{
    require(bits.size() == soft.size(), "there must be a soft value for each bit");
    return lte::codeword_llr(bits.data(), soft.data(), bits.size());
}

} // namespace

void bind_lte_codes(py::module_& module)
{
    using namespace py::literals;
    py::class_<lte::soft_buffer>(module, "SoftBuffer")
        .def_readonly("scores", &lte::soft_buffer::bits)
        .def_readonly("information", &lte::soft_buffer::information)
        .def_property_readonly("score", &lte::soft_buffer::score)
        .def_property_readonly("decodable", &lte::soft_buffer::decodable)
        .def("combined", &combined, "other"_a, "shift"_a, "least"_a);
    py::class_<code_list>(module, "Codes")
        .def(py::init(&make_codes), "bits"_a, "codes"_a)
        .def("buffers", &buffers, "soft"_a, "scrambling"_a, "sequences"_a)
        .def("likeliest",
             &likeliest,
             "soft"_a,
             "scrambling"_a,
             "sequences"_a,
             "phases"_a,
             "least"_a,
             "stop_at"_a);
    py::class_<seed_solver>(module, "SeedSolver")
        .def(py::init(&make_solver), "bits"_a, "codes"_a)
        .def("solve", &solve, "soft"_a);
    module.def("codeword_llr", &codeword_llr, "bits"_a, "soft"_a);
}

} // namespace gr::nbiot::bindings
