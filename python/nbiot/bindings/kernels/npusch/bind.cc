// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/npusch/checks.h"

#include "dsp/npusch/codeword.h"
#include "dsp/npusch/crc.h"
#include "dsp/npusch/gold.h"
#include "dsp/npusch/turbo_code.h"
#include "dsp/npusch/turbo_decoder.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

constexpr py::ssize_t max_gold_bits = 1 << 24;

uint32_t crc24a(const array<uint8_t>& bits)
{
    require(bits.ndim() == 1, "bits must have one dimension");
    return npusch::crc24a(bits.data(), bits.size());
}

array<uint8_t> gold(uint32_t c_init, py::ssize_t length)
{
    require(c_init < (1u << 31), "c_init must fit 31 bits");
    require(length >= 0 && length <= max_gold_bits, "length must be 0 to 2^24");
    array<uint8_t> bits(length);
    npusch::gold_sequence(c_init, bits.mutable_data(), length);
    return bits;
}

array<uint8_t> turbo_encode(const array<uint8_t>& bits)
{
    require(bits.ndim() == 1, "bits must have one dimension");
    const npusch::turbo_code& code = npusch::turbo_code::of_size(bits.size());
    array<uint8_t> streams({ py::ssize_t{ 3 }, py::ssize_t{ code.stream_length() } });
    code.encode(bits.data(), streams.mutable_data());
    return streams;
}

auto turbo_decode(const array<float>& soft, int iterations, bool stop_on_crc)
{
    require(soft.ndim() == 3 && soft.shape(1) == 3, "soft bits must have shape (blocks, 3, K + 4)");
    require(iterations >= 1 && iterations <= 1000, "iterations must be 1 to 1000");
    const npusch::turbo_code& code = npusch::turbo_code::of_size(soft.shape(2) - 4);
    const py::ssize_t blocks = soft.shape(0);
    array<uint8_t> bits({ blocks, py::ssize_t{ code.size() } });
    array<bool> crc_ok(blocks);
    const npusch::turbo_batch batch{
        static_cast<size_t>(blocks), soft.data(), bits.mutable_data(), crc_ok.mutable_data()
    };
    {
        const python_unlocked unlocked;
        npusch::turbo_decode(code, batch, { iterations, stop_on_crc });
    }
    return std::make_tuple(bits, crc_ok);
}

npusch::passes
passes_of(int size, const array<uint16_t>& positions, const std::vector<uint32_t>& seeds)
{
    const npusch::turbo_code& code = npusch::turbo_code::of_size(size);
    require(positions.ndim() == 2 && positions.shape(0) == 2 && positions.size() <= 1 << 20 &&
                within_streams(positions, code),
            "positions must have shape (2, bits), and lie within the three streams");
    require(std::all_of(seeds.begin(), seeds.end(), [](uint32_t seed) { return seed < 1u << 31; }),
            "each seed must fit 31 bits");
    const int bits = positions.shape(1);
    return { code, bits, { positions.data(), positions.data() + bits }, seeds };
}

array<uint8_t>
encode(const py::bytes& given, const array<uint16_t>& positions, const std::vector<uint32_t>& seeds)
{
    const std::string payload = given;
    require(payload.size() <= 1 << 10, "the payload is too long");
    const auto sent = passes_of(8 * payload.size() + npusch::crc_bits, positions, seeds);
    array<uint8_t> bits({ py::ssize_t(seeds.size()), py::ssize_t{ sent.bits } });
    npusch::encode(sent, reinterpret_cast<const uint8_t*>(payload.data()), bits.mutable_data());
    return bits;
}

array<float> combine(const array<float>& soft,
                     int size,
                     const array<uint16_t>& positions,
                     const std::vector<uint32_t>& seeds)
{
    const auto sent = passes_of(size, positions, seeds);
    require(soft.ndim() == 2 && size_t(soft.shape(0)) == seeds.size() && soft.shape(1) == sent.bits,
            "soft bits must have shape (passes, bits)");
    array<float> streams({ 3, sent.code.stream_length() });
    npusch::combine(sent, soft.data(), streams.mutable_data());
    return streams;
}

const subject npusch_subject("npusch", [](py::module_& module) {
    using namespace py::literals;
    module.def("crc24a", &crc24a, "bits"_a);
    module.def("gold", &gold, "c_init"_a, "length"_a);
    module.def("encode", &encode, "payload"_a, "positions"_a, "seeds"_a);
    module.def("combine", &combine, "soft"_a, "size"_a, "positions"_a, "seeds"_a);
    module.def("turbo_encode", &turbo_encode, "bits"_a);
    module.def("turbo_decode", &turbo_decode, "soft"_a, "iterations"_a, "stop_on_crc"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
