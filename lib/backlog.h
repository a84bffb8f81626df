// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/nbiot/api.h>

#include <vector>

namespace gr::nbiot {

/*!
 * Carries a block's unread output, with its tags, across `lock()` and `unlock()`.
 *
 * `unlock()` empties every buffer that is in the graph, and when a block stops, its readers may
 * still be at work. So the block leaves a spare buffer in the graph, and they finish on the old
 * one. What they left there is copied to the spare when it starts again, before any block works.
 *
 * The block's `nitems_written` then starts at the number of items carried, so it must place its
 * own tags. Exported for the bindings alone.
 */
class NBIOT_API backlog
{
public:
    //! Call in the block's `stop`.
    void set_aside(const gr::block& block);

    //! Call in the block's `start`.
    void restore(const gr::block& block);

private:
    struct output {
        gr::buffer_sptr old, spare;
        struct reader {
            gr::buffer_reader_sptr old;
            std::weak_ptr<gr::block> block;
            int port;
        };
        std::vector<reader> readers;

        void restore();
    };
    std::vector<output> d_outputs;
};

} // namespace gr::nbiot
