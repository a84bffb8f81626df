// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/npusch/turbo_code.h"

namespace gr::nbiot::npusch {

struct turbo_batch {
    size_t blocks;
    const float* soft; //!< [blocks][3][K + 4]; positive means 0, in any scale; NaN is an erasure
    uint8_t* bits;     //!< [blocks][K], the CRC's 24 included
    bool* crc_ok;      //!< [blocks]; false too while any bit is a tie, as all are in silence
};

struct turbo_options {
    int iterations = 8;
    bool stop_on_crc = true;
};

/*!
 * \brief Max-log-MAP decoding with scaled extrinsics, in 16-bit arithmetic.
 *
 * Each vector lane holds one block or, where lanes are spare, one window of a block. A block's
 * result depends neither on that cut, nor on its neighbours, nor on the instruction set.
 * Safe from any thread.
 */
void turbo_decode(const turbo_code& code,
                  const turbo_batch& batch,
                  const turbo_options& options = {});

} // namespace gr::nbiot::npusch
