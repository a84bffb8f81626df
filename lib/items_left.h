// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

namespace gr::nbiot {

//! The items that remain on a running block's first input once its writer has ended, or -1.
inline int items_left(const gr::block& block)
{
    const gr::block_detail_sptr detail = block.detail();
    if (!detail || detail->ninputs() == 0) {
        return -1;
    }
    const gr::buffer_reader_sptr input = detail->input(0);
    const gr::thread::scoped_lock lock(*input->mutex());
    return input->done() ? input->items_available() : -1;
}

} // namespace gr::nbiot
