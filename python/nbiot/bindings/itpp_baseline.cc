// SPDX-License-Identifier: GPL-3.0-or-later
// IT++'s turbo decoder, which the benchmark measures ours against. Nothing else uses it.
#include "kernels/binding.h"

#include <itpp/comm/turbo.h>

namespace gr::nbiot::bindings {
namespace {

constexpr int block_bits = 1024;
constexpr int stream_length = block_bits + 4;

array<uint8_t> decode(const array<float>& soft, int iterations)
{
    require(soft.ndim() == 3 && soft.shape(1) == 3 && soft.shape(2) == stream_length,
            "soft bits must have shape (blocks, 3, 1028)");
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
                         "LOGMAX");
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
