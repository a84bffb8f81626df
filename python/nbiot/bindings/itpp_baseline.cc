// SPDX-License-Identifier: GPL-3.0-or-later
// IT++'s turbo decoder, which the benchmark measures ours against. Nothing else uses it.
#include "kernels/binding.h"

#include "dsp/npusch/qpp_table.h"

#include <itpp/comm/turbo.h>

#include <algorithm>

namespace gr::nbiot::bindings {
namespace {

constexpr double extrinsic_scale = 0.75;

array<uint8_t> decode(const array<float>& soft, int iterations)
{
    require(soft.ndim() == 3 && soft.shape(1) == 3, "soft bits must have shape (blocks, 3, K + 4)");
    // IT++ ends the process for a size that the standard lacks.
    require(std::any_of(std::begin(npusch::qpp_table),
                        std::end(npusch::qpp_table),
                        [&](const auto& row) { return row.size + 4 == soft.shape(2); }),
            "the turbo code has no block of that size");
    const int stream_length = soft.shape(2), block_bits = stream_length - 4;
    require(iterations >= 1 && iterations <= 100, "iterations must be 1 to 100");
    itpp::ivec generators(2);
    generators(0) = 013;
    generators(1) = 015;
    itpp::Turbo_Codec codec;
    codec.set_parameters(generators,
                         generators,
                         4,
                         itpp::lte_turbo_interleaver_sequence(block_bits),
                         iterations,
                         "LOGMAX",
                         extrinsic_scale);
    codec.set_scaling_factor(1);

    array<uint8_t> bits({ soft.shape(0), py::ssize_t{ block_bits } });
    itpp::vec received(3 * stream_length);
    itpp::bvec decided;
    for (py::ssize_t block = 0; block < soft.shape(0); block++) {
        // Taking the streams in turn gives IT++'s order, for the tails too.
        const float* streams = soft.data(block);
        for (int i = 0; i < received.size(); i++) {
            received(i) = streams[i % 3 * stream_length + i / 3];
        }
        codec.decode(received, decided);
        for (int k = 0; k < block_bits; k++) {
            bits.mutable_at(block, k) = decided(k).value();
        }
    }
    return bits;
}

} // namespace
} // namespace gr::nbiot::bindings

PYBIND11_MODULE(_itpp, module)
{
    module.def("decode", &gr::nbiot::bindings::decode, py::arg("soft"), py::arg("iterations"));
}
