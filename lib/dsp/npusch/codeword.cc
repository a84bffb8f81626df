// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/codeword.h"

#include "dsp/npusch/crc.h"
#include "dsp/npusch/gold.h"

#include <algorithm>

namespace gr::nbiot::npusch {

void encode(const passes& sent, const uint8_t* payload, uint8_t* bits)
{
    const int size = sent.code.size(), data = size - crc_bits;
    std::vector<uint8_t> block(size), streams(3 * sent.code.stream_length());
    for (int k = 0; k < data; ++k) {
        block[k] = payload[k / 8] >> (7 - k % 8) & 1;
    }
    const uint32_t parity = crc24a(block.data(), data);
    for (int k = data; k < size; ++k) {
        block[k] = parity >> (size - 1 - k) & 1;
    }
    sent.code.encode(block.data(), streams.data());
    for (size_t pass = 0; pass < sent.scrambling_seeds.size(); ++pass, bits += sent.bits) {
        gold_sequence(sent.scrambling_seeds[pass], bits, sent.bits);
        const uint16_t* positions = sent.positions[pass % 2];
        for (int index = 0; index < sent.bits; ++index) {
            bits[index] ^= streams[positions[index]];
        }
    }
}

void combine(const passes& sent, const float* soft, float* streams)
{
    std::fill_n(streams, 3 * sent.code.stream_length(), 0);
    std::vector<uint8_t> scrambling(sent.bits);
    for (size_t pass = 0; pass < sent.scrambling_seeds.size(); ++pass, soft += sent.bits) {
        gold_sequence(sent.scrambling_seeds[pass], scrambling.data(), sent.bits);
        const uint16_t* positions = sent.positions[pass % 2];
        for (int index = 0; index < sent.bits; ++index) {
            streams[positions[index]] += soft[index] * float(1 - 2 * scrambling[index]);
        }
    }
}

} // namespace gr::nbiot::npusch
