// SPDX-License-Identifier: GPL-3.0-or-later
#include "failure_watch.h"
#include "items_left.h"

#include "dsp/lte/frontend/pipeline.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/nbiot/prb_canceller.h>

#include <algorithm>
#include <deque>

namespace gr::nbiot {

using lte::frontend::prb_signal;

class prb_canceller_impl : public prb_canceller
{
public:
    prb_canceller_impl(const lte::frontend::carrier_settings& settings, bool cancel, bool record)
        : gr::block("prb_canceller",
                    gr::io_signature::make(1, 1, sizeof(gr_complex)),
                    gr::io_signature::make(1, 1, sizeof(gr_complex))),
          d_pipeline(settings, cancel, record)
    {
        set_tag_propagation_policy(TPP_DONT);
        // Half a second of one carrier, so that this block works on while the search is busy.
        set_min_output_buffer(0, 1 << 18);
    }

    bool cancel() const override { return d_pipeline.cancel; }
    void set_cancel(bool cancel) override { d_pipeline.cancel = cancel; }

    findings summary() const override
    {
        const auto [lte_found, watched_prbs, gaps, warnings] = d_pipeline.summarise();
        return { lte_found, watched_prbs, gaps, warnings };
    }

    std::vector<carrier_spectrogram> spectrograms() const override
    {
        std::vector<carrier_spectrogram> all;
        for (const auto& [prb, centre_hz, samples, powers] : d_pipeline.spectrograms()) {
            all.push_back({ prb, centre_hz, samples, powers });
        }
        return all;
    }

    void forecast(int, gr_vector_int& required) override
    {
        required[0] = d_held + (d_queue.empty() && !d_ended && items_left(*this) < 0);
    }

    int general_work(int room,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        try {
            if (d_queue.empty() && !d_ended) {
                take(static_cast<const gr_complex*>(inputs[0]), available[0]);
            }
        } catch (const std::exception& error) {
            if (!failure_watch::report()) {
                d_logger->error("{}", error.what());
            }
            return WORK_DONE;
        }
        return d_ended && d_queue.empty() ? int{ WORK_DONE }
                                          : give(static_cast<gr_complex*>(outputs[0]), room);
    }

private:
    void take(const gr_complex* samples, int count)
    {
        std::vector<gr::tag_t> gaps;
        get_tags_in_window(gaps, 0, d_held, count, pmt::intern("gap"));
        std::stable_sort(gaps.begin(), gaps.end(), gr::tag_t::offset_compare);
        int done = d_held;
        for (const gr::tag_t& gap : gaps) {
            const int end = gap.offset - nitems_read(0);
            queue(d_pipeline.feed(samples + done, end - done));
            queue(d_pipeline.gap(pmt::is_integer(gap.value) ? pmt::to_long(gap.value) : 0));
            done = end;
        }
        queue(d_pipeline.feed(samples + done, count - done));
        if (items_left(*this) == count) {
            queue(d_pipeline.flush());
            d_ended = true;
        }
        d_held = std::min(count, 1);
        consume(0, count - d_held);
    }

    void queue(std::vector<prb_signal> signals)
    {
        std::move(signals.begin(), signals.end(), std::back_inserter(d_queue));
    }

    int give(gr_complex* out, int room)
    {
        int written = 0;
        while (!d_queue.empty() && written < room) {
            const prb_signal& next = d_queue.front();
            if (d_given == 0) {
                announce(next, nitems_written(0) + written);
            }
            const int count = std::min<int>(next.samples.size() - d_given, room - written);
            std::copy_n(next.samples.data() + d_given, count, out + written);
            written += count;
            if ((d_given += count) == next.samples.size()) {
                d_queue.pop_front();
                d_given = 0;
            }
        }
        return written;
    }

    void announce(const prb_signal& signal, uint64_t offset)
    {
        const auto& windows = signal.windows;
        const pmt::pmt_t segment = pmt::make_tuple(
            signal.prb ? pmt::from_long(*signal.prb) : pmt::PMT_NIL,
            pmt::from_double(signal.centre_hz),
            pmt::from_long(signal.origin),
            pmt::from_double(d_pipeline.layout.sample_rate),
            pmt::from_long(signal.start),
            pmt::from_long(signal.samples.size()),
            pmt::from_bool(signal.last),
            windows ? pmt::init_f64vector(2 * windows->size(),
                                          reinterpret_cast<const double*>(windows->data()))
                    : pmt::PMT_NIL);
        add_item_tag(0, offset, pmt::intern("segment"), segment);
        add_item_tag(0, offset, pmt::intern("noise"), pmt::init_c32vector(1, signal.noise.data()));
    }

    lte::frontend::pipeline d_pipeline;
    std::deque<prb_signal> d_queue;
    int d_given = 0; //!< of the first in the queue
    //! The scheduler drops a block whose input is empty and ended, without a last call. So the
    //! newest sample stays in the buffer, already processed, until another follows it.
    int d_held = 0;
    bool d_ended = false;
};

prb_canceller::sptr prb_canceller::make(double sample_rate,
                                        double offset,
                                        std::optional<int> lte_prbs,
                                        std::optional<int> prb,
                                        std::optional<double> max_cfo,
                                        bool cancel,
                                        bool spectrogram)
{
    const lte::frontend::carrier_settings settings{
        sample_rate, offset, lte_prbs, prb, max_cfo, 1
    };
    return gnuradio::make_block_sptr<prb_canceller_impl>(settings, cancel, spectrogram);
}

} // namespace gr::nbiot
