// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "backlog.h"

#include <gnuradio/sync_block.h>

namespace gr::nbiot {

//! A block with a sample out for each sample in, which keeps them and their tags across a lock.
class sample_block : virtual public gr::sync_block
{
public:
    sample_block() { set_tag_propagation_policy(TPP_DONT); }

    bool start() override
    {
        d_backlog.restore(*this);
        return true;
    }

    bool stop() override
    {
        d_backlog.set_aside(*this);
        return true;
    }

    int work(int items, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        process(
            static_cast<const gr_complex*>(inputs[0]), items, static_cast<gr_complex*>(outputs[0]));
        get_tags_in_window(d_tags, 0, 0, items);
        for (gr::tag_t& tag : d_tags) {
            tag.offset += nitems_written(0) - nitems_read(0);
            add_item_tag(0, tag);
        }
        return items;
    }

private:
    virtual void process(const gr_complex* in, int items, gr_complex* out) = 0;

    backlog d_backlog;
    std::vector<gr::tag_t> d_tags;
};

} // namespace gr::nbiot
