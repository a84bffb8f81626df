// SPDX-License-Identifier: GPL-3.0-or-later
#include "backlog.h"
#include "failure_watch.h"
#include "items_left.h"

#include "dsp/lte/frontend/locator.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/nbiot/prb_canceller.h>

#include <algorithm>
#include <deque>
#include <utility>

namespace gr::nbiot {

using lte::frontend::prb_signal;

class prb_canceller_impl : public prb_canceller
{
public:
    prb_canceller_impl(const lte::frontend::place_settings& settings, bool cancel, bool record)
        : gr::block("prb_canceller",
                    gr::io_signature::make(1, 1, sizeof(gr_complex)),
                    gr::io_signature::make(1, 1, sizeof(gr_complex))),
          d_front_end(settings, cancel, record),
          d_antennas(settings.antennas)
    {
        // Only now, since the front end checks the number of antennas.
        set_input_signature(gr::io_signature::make(d_antennas, d_antennas, sizeof(gr_complex)));
        set_output_signature(input_signature());
        set_tag_propagation_policy(TPP_DONT);
        // Half a second of one carrier, so that this block works on while the search is busy.
        for (int port = 0; port < d_antennas; port++) {
            set_min_output_buffer(port, 1 << 18);
        }
    }

    bool cancel() const override { return d_front_end.cancel; }
    void set_cancel(bool cancel) override { d_front_end.cancel = cancel; }

    findings summary() const override
    {
        const auto [lte_found, watched_prbs, gaps, warnings, subframes, cancelled_db] =
            d_front_end.summarise();
        return { lte_found, watched_prbs, gaps, warnings, subframes, cancelled_db };
    }

    std::vector<carrier_spectrogram> spectrograms() const override
    {
        std::vector<carrier_spectrogram> all;
        for (const auto& [prb, centre_hz, samples, powers] : d_front_end.spectrograms()) {
            all.push_back({ prb, centre_hz, samples, powers });
        }
        return all;
    }

    bool start() override
    {
        d_backlog.restore(*this);
        return true;
    }

    bool stop() override
    {
        if (std::exchange(d_held, 0)) {
            consume_each(1);
        }
        d_backlog.set_aside(*this);
        return true;
    }

    void forecast(int, gr_vector_int& required) override
    {
        const int left = items_left(*this);
        const bool starved = d_queue.empty() && !d_ended && (left < 0 || left > d_held);
        std::fill(required.begin(), required.end(), d_held + starved);
    }

    int general_work(int room,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        try {
            if (d_queue.empty() && !d_ended) {
                take(inputs, *std::min_element(available.begin(), available.end()));
            }
        } catch (const std::exception& error) {
            if (!failure_watch::report()) {
                d_logger->error("{}", error.what());
            }
            return WORK_DONE;
        }
        return d_ended && d_queue.empty() ? int{ WORK_DONE } : give(outputs, room);
    }

private:
    void take(const gr_vector_const_void_star& inputs, int count)
    {
        int done = d_held;
        for (const gr::tag_t& gap : gaps_before(count)) {
            const int end = gap.offset - nitems_read(0);
            feed(inputs, done, end);
            queue(d_front_end.gap(pmt::is_integer(gap.value) ? pmt::to_long(gap.value) : 0));
            done = end;
        }
        feed(inputs, done, count);
        if (items_left(*this) == count) {
            queue(d_front_end.flush());
            d_ended = true;
        }
        d_held = std::min(count, 1);
        consume_each(count - d_held);
    }

    //! In order. Where several inputs mark a gap, the first of them is heeded.
    std::vector<gr::tag_t> gaps_before(int end)
    {
        std::vector<gr::tag_t> gaps, marked;
        for (int port = 0; port < d_antennas; port++) {
            get_tags_in_window(marked, port, d_held, end, pmt::intern("gap"));
            const auto is_known = [&](const gr::tag_t& tag) {
                return std::binary_search(gaps.begin(), gaps.end(), tag, gr::tag_t::offset_compare);
            };
            gaps.insert(
                gaps.end(), marked.begin(), std::remove_if(marked.begin(), marked.end(), is_known));
            std::stable_sort(gaps.begin(), gaps.end(), gr::tag_t::offset_compare);
        }
        return gaps;
    }

    void feed(const gr_vector_const_void_star& inputs, int first, int end)
    {
        const auto row = [&](int port) { return static_cast<const gr_complex*>(inputs[port]); };
        if (d_antennas == 1) {
            return queue(d_front_end.feed(row(0) + first, end - first));
        }
        d_rows.clear();
        for (int port = 0; port < d_antennas; port++) {
            d_rows.insert(d_rows.end(), row(port) + first, row(port) + end);
        }
        queue(d_front_end.feed(d_rows.data(), end - first));
    }

    void queue(std::vector<prb_signal> signals)
    {
        std::move(signals.begin(), signals.end(), std::back_inserter(d_queue));
    }

    int give(const gr_vector_void_star& outputs, int room)
    {
        int written = 0;
        while (!d_queue.empty() && written < room) {
            const prb_signal& next = d_queue.front();
            if (d_given == 0) {
                announce(next, nitems_written(0) + written);
            }
            const int count = std::min<int>(next.samples.rows() - d_given, room - written);
            for (int port = 0; port < d_antennas; port++) {
                std::copy_n(next.samples.col(port).data() + d_given,
                            count,
                            static_cast<gr_complex*>(outputs[port]) + written);
            }
            written += count;
            if ((d_given += count) == next.samples.rows()) {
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
            pmt::from_double(d_front_end.settings.sample_rate),
            pmt::from_long(signal.start),
            pmt::from_long(signal.samples.rows()),
            pmt::from_bool(signal.last),
            windows ? pmt::init_f64vector(2 * windows->size(),
                                          reinterpret_cast<const double*>(windows->data()))
                    : pmt::PMT_NIL);
        add_item_tag(0, offset, pmt::intern("segment"), segment);
        const auto& [leeway_hz, assumed, lte_prbs, lte_centre_hz] = signal.place;
        const pmt::pmt_t place =
            pmt::make_tuple(pmt::from_double(leeway_hz),
                            pmt::from_bool(assumed),
                            lte_prbs ? pmt::from_long(*lte_prbs) : pmt::PMT_NIL,
                            lte_centre_hz ? pmt::from_double(*lte_centre_hz) : pmt::PMT_NIL);
        add_item_tag(0, offset, pmt::intern("place"), place);
        const Eigen::MatrixXcf by_rows = signal.noise.transpose();
        add_item_tag(
            0, offset, pmt::intern("noise"), pmt::init_c32vector(by_rows.size(), by_rows.data()));
        if (const Eigen::MatrixXcf& each = signal.window_noise; each.size()) {
            add_item_tag(0,
                         offset,
                         pmt::intern("window_noise"),
                         pmt::init_c32vector(each.size(), each.data()));
        }
    }

    lte::frontend::locator d_front_end;
    const int d_antennas;
    std::vector<gr_complex> d_rows; //!< the inputs, one after another
    std::deque<prb_signal> d_queue;
    int d_given = 0; //!< of the first in the queue
    //! The scheduler drops a block whose input is empty and ended, without a last call. So the
    //! newest sample stays in the buffer, already processed, until another follows it.
    int d_held = 0;
    bool d_ended = false;
    backlog d_backlog;
};

prb_canceller::sptr prb_canceller::make(double sample_rate,
                                        std::optional<double> offset,
                                        std::optional<int> lte_prbs,
                                        std::optional<int> prb,
                                        std::optional<double> max_cfo,
                                        bool cancel,
                                        bool spectrogram,
                                        int antennas)
{
    const lte::frontend::place_settings settings{ sample_rate, offset,  lte_prbs,
                                                  prb,         max_cfo, antennas };
    return gnuradio::make_block_sptr<prb_canceller_impl>(settings, cancel, spectrogram);
}

} // namespace gr::nbiot
