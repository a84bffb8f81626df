// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

namespace gr::nbiot {

//! The fewest items that remain on any input of a running block whose writer has ended, or -1.
inline int items_left(const gr::block& block)
{
    const gr::block_detail_sptr detail = block.detail();
    int fewest = -1;
    for (int port = 0; detail && port < detail->ninputs(); port++) {
        const gr::buffer_reader_sptr input = detail->input(port);
        const gr::thread::scoped_lock lock(*input->mutex());
        if (input->done() && (fewest < 0 || input->items_available() < fewest)) {
            fewest = input->items_available();
        }
    }
    return fewest;
}

} // namespace gr::nbiot
