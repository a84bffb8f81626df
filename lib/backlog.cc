// SPDX-License-Identifier: GPL-3.0-or-later
#include "backlog.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_double_mapped.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <cstring>

namespace gr::nbiot {
namespace {

struct buffer_access : gr::buffer {
    static uint64_t& items_written(gr::buffer& of)
    {
        return of.*&buffer_access::d_abs_write_offset;
    }
};

gr::buffer_sptr spare_for(gr::buffer& old)
{
    const gr::buffer_sptr spare =
        gr::buffer_double_mapped::make_buffer(old.bufsize(),
                                              old.get_sizeof_item(),
                                              old.get_downstream_lcm_nitems(),
                                              old.get_max_reader_output_multiple(),
                                              old.link());
    // A program may ask a stopped block how much it wrote.
    buffer_access::items_written(*spare) = old.nitems_written();
    return spare;
}

//! The scheduler passes tags on by their offsets, so such a block must start reading at item 0.
bool propagates_tags(gr::block& block)
{
    return block.detail()->noutputs() && block.tag_propagation_policy() != gr::block::TPP_DONT;
}

} // namespace

void backlog::set_aside(const gr::block& block)
{
    const gr::block_detail_sptr detail = block.detail();
    if (!detail || !d_outputs.empty()) {
        return;
    }
    for (int port = 0; port < detail->noutputs(); port++) {
        const gr::buffer_sptr old = detail->output(port);
        output& kept = d_outputs.emplace_back();
        if (!std::dynamic_pointer_cast<gr::buffer_double_mapped>(old)) {
            continue;
        }
        for (size_t index = 0; index < old->nreaders(); index++) {
            const gr::block_sptr reader = old->reader(index)->link();
            for (int input = 0; input < reader->detail()->ninputs(); input++) {
                if (reader->detail()->input(input).get() == old->reader(index)) {
                    kept.readers.push_back({ reader->detail()->input(input), reader, input });
                }
            }
        }
        kept.old = old;
        try {
            kept.spare = spare_for(*old);
            detail->set_output(port, kept.spare);
        } catch (const std::exception&) {
            // Out of mappings, which GNU Radio has logged. An exception from `stop` would abort.
        }
    }
}

void backlog::restore(const gr::block& block)
{
    const gr::block_detail_sptr detail = block.detail();
    for (int port = 0; port < std::min<int>(d_outputs.size(), detail ? detail->noutputs() : 0);
         port++) {
        // After `stop()` and `start()` the graph has new buffers, and begins anew.
        if (detail->output(port) == d_outputs[port].spare) {
            d_outputs[port].restore();
        }
    }
    d_outputs.clear();
}

void backlog::output::restore()
{
    // The readers that go on, with how many items each had left.
    std::vector<std::pair<gr::buffer_reader_sptr, int>> staying;
    int count = 0, most = spare->bufsize() - 1;
    const char* end = nullptr;
    for (const reader& each : readers) {
        const int left = each.old->items_available();
        if (left > count) {
            count = left;
            end =
                static_cast<const char*>(each.old->read_pointer()) + left * old->get_sizeof_item();
        }
        const gr::block_sptr block = each.block.lock();
        const gr::buffer_reader_sptr now = block ? block->detail()->input(each.port) : nullptr;
        if (now && now->buffer() == spare) {
            now->declare_sample_delay(each.old->sample_delay());
            staying.emplace_back(now, left);
            most = propagates_tags(*block) ? std::min(most, left) : most;
        }
    }
    if ((count = std::min(count, most))) {
        const size_t bytes = count * old->get_sizeof_item();
        std::memcpy(spare->write_pointer(), end - bytes, bytes);
    }
    const int64_t first = old->nitems_written() - count;
    for (auto found = old->get_tags_lower_bound(std::max<int64_t>(first, 0));
         found != old->get_tags_end();
         ++found) {
        gr::tag_t tag = found->second;
        tag.offset -= first;
        spare->add_item_tag(tag);
    }
    spare->update_write_pointer(count);
    for (const auto& [now, left] : staying) {
        now->update_read_pointer(std::max(0, count - left));
    }
    spare->set_done(old->done());
}

} // namespace gr::nbiot
