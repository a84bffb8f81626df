// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/npusch/turbo_code.h"

#include "dsp/npusch/crc.h"
#include "dsp/npusch/qpp_table.h"

#include <map>
#include <mutex>
#include <stdexcept>
#include <string>

namespace gr::nbiot::npusch {

turbo_code::turbo_code(int size, int f1, int f2) : d_interleaver(size), d_crc_weights(size)
{
    uint32_t weight = 1;
    for (int64_t i = 0; i < size; i++) {
        d_interleaver[i] = static_cast<uint16_t>((f1 * i + f2 * i * i) % size);
        d_crc_weights[size - 1 - i] = weight;
        weight = crc24a_shift(weight);
    }
}

const turbo_code& turbo_code::of_size(std::ptrdiff_t size)
{
    static std::mutex mutex;
    static std::map<std::ptrdiff_t, turbo_code> codes;
    const std::lock_guard<std::mutex> lock(mutex);
    if (const auto known = codes.find(size); known != codes.end()) {
        return known->second;
    }
    for (const qpp_row& row : qpp_table) {
        if (row.size == size) {
            return codes.emplace(size, turbo_code(row.size, row.f1, row.f2)).first->second;
        }
    }
    throw std::invalid_argument("the turbo code has no block of " + std::to_string(size) + " bits");
}

void turbo_code::encode(const uint8_t* bits, uint8_t* streams) const
{
    for (int k = 0; k < size(); k++) {
        streams[k] = bits[k] & 1;
    }
    for (int encoder = 0; encoder < 2; encoder++) {
        uint8_t* parities = streams + (1 + encoder) * stream_length();
        int state = 0;
        for (int k = 0; k < size(); k++) {
            const int input = streams[encoder == 0 ? k : d_interleaver[k]];
            parities[k] = trellis::parity(state, input);
            state = trellis::next(state, input);
        }
        for (int step = 0; step < trellis::tail_steps; step++) {
            const int input = trellis::tail_input(state);
            streams[tail_position(encoder, step, false)] = input;
            streams[tail_position(encoder, step, true)] = trellis::parity(state, input);
            state = trellis::next(state, input);
        }
    }
}

} // namespace gr::nbiot::npusch
