// SPDX-License-Identifier: GPL-3.0-or-later
#include "backlog.h"
#include "failure_watch.h"

#include "dsp/zp/canceller.h"
#include "dsp/zp/canceller_setup.h"
#include "dsp/zp/lte_channel.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/nbiot/lte_canceller.h>

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <numeric>
#include <stdexcept>

namespace gr::nbiot {
namespace {

using zp::cd;
using zp::cf;

// The frame and the tags that the link's Python blocks share (docs/blocks.md).
constexpr int frame_symbols = 116;
constexpr int output_items = 2 * frame_symbols;
constexpr int buffered_frames = 6;
constexpr std::string_view passed_tags[] = { "frame_start", "cfo_hz",   "cell_id", "prb_reserved",
                                             "lte_taps",    "method",   "tones",   "first_bin",
                                             "snr_db",      "equalizer" };

enum class canceller_kind { whitening, letter, none };
constexpr const char* kind_names[] = { "whitening", "letter", "none" };

int checked(const std::string& name, int value, int lowest, int highest)
{
    if (value < lowest || value > highest) {
        throw std::invalid_argument(name + " must be " + std::to_string(lowest) + " to " +
                                    std::to_string(highest) + ", not " + std::to_string(value));
    }
    return value;
}

//! For a synchronised frame, whose noise has power 1.
zp::canceller canceller_for(zp::geometry shape, std::vector<cd> taps, canceller_kind kind)
{
    if (kind == canceller_kind::none) {
        return { shape, std::vector<cd>(shape.size()), zp::uncancelled_power(shape, taps, 1) };
    }
    checked("the number of LTE's taps", taps.size(), 0, shape.padding + 1);
    const double noise_power = zp::usable_noise_power(taps, 1);
    if (kind == canceller_kind::letter) {
        taps = zp::letter_taps(taps, noise_power);
    }
    return { shape, zp::precise_dft(taps, shape.size()), noise_power };
}

//! Each bin's mean power over a frame, against its reference, in dB with 0 Hz in the middle.
void show(const cf* spectra, const std::vector<cd>& reference, float* display)
{
    const int size = reference.size();
    std::vector<float> power(size);
    for (int symbol = 0; symbol < frame_symbols; ++symbol, spectra += size) {
        for (int k = 0; k < size; ++k) {
            power[k] +=
                spectra[k].real() * spectra[k].real() + spectra[k].imag() * spectra[k].imag();
        }
    }
    for (int k = 0; k < size; ++k) {
        const double ratio = power[k] / (frame_symbols * reference[k].real());
        display[(k + size / 2) % size] = 10 * std::log10(std::max(ratio, 1e-12));
    }
    // Qt's vector sink draws the item after the one that it is given.
    std::copy_n(display, size, display + size);
}

//! A buffer's length in whole pages. GNU Radio warns when it has to round one itself.
long aligned_items(long item_size, long at_least)
{
    const long page = sysconf(_SC_PAGESIZE), step = page / std::gcd(page, item_size);
    return (at_least + step - 1) / step * step;
}

std::vector<int> output_sizes(zp::geometry shape)
{
    const int symbol = shape.size() * sizeof(cf), display = shape.size() * sizeof(float);
    return { symbol, display, display };
}

} // namespace

class lte_canceller_impl : public lte_canceller
{
public:
    lte_canceller_impl(const std::string& kind, zp::geometry shape)
        : gr::block("lte_canceller",
                    gr::io_signature::make(1, 1, shape.size() * sizeof(cf)),
                    gr::io_signature::makev(1, 3, output_sizes(shape))),
          d_shape(shape)
    {
        lte_canceller_impl::set_kind(kind);
        set_tag_propagation_policy(TPP_DONT);
        set_output_multiple(output_items);
        // From this the scheduler sizes the buffer that feeds the block.
        set_relative_rate(output_items, frame_symbols);
        int port = 0;
        for (const int size : output_sizes(shape)) {
            set_min_output_buffer(port++, aligned_items(size, buffered_frames * output_items + 1));
        }
    }

    void set_kind(const std::string& kind) override
    {
        const auto found = std::find(std::begin(kind_names), std::end(kind_names), kind);
        if (found == std::end(kind_names)) {
            throw std::invalid_argument("the canceller must be whitening, letter or none, not '" +
                                        kind + "'");
        }
        d_kind = canceller_kind(found - std::begin(kind_names));
    }

    bool start() override
    {
        d_backlog.restore(*this);
        return true;
    }

    bool stop() override
    {
        d_backlog.set_aside(*this);
        d_input_may_jump = true;
        return true;
    }

    void forecast(int, gr_vector_int& needed) override { needed[0] = frame_symbols; }

    //! One frame a call, so that the next block can start on it at once.
    int general_work(int,
                     gr_vector_int&,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        if (d_input_may_jump && skip_to_frame()) {
            return 0;
        }
        try {
            cancel_frame(static_cast<const cf*>(inputs[0]), outputs);
        } catch (const std::exception& error) {
            if (!failure_watch::report()) {
                d_logger->error("{}", error.what());
            }
            return WORK_DONE;
        }
        consume(0, frame_symbols);
        for (size_t port = 0; port < outputs.size(); ++port) {
            produce(port, port ? 1 : output_items);
        }
        return WORK_CALLED_PRODUCE;
    }

private:
    //! Another module's block before this one loses its output to a lock. False at a frame's start.
    bool skip_to_frame()
    {
        std::vector<tag_t> starts;
        get_tags_in_window(starts, 0, 0, frame_symbols, pmt::intern("lte_taps"));
        const int count = starts.empty() ? frame_symbols : starts[0].offset - nitems_read(0);
        consume(0, count);
        return count > 0;
    }

    void cancel_frame(const cf* symbols, const gr_vector_void_star& outputs)
    {
        const canceller_kind kind = d_kind;
        const int size = d_shape.size();
        std::vector<tag_t> tags;
        get_tags_in_window(tags, 0, 0, 1);
        zp::canceller canceller = canceller_for(d_shape, lte_taps(tags), kind);

        cf* spectra = static_cast<cf*>(outputs[0]);
        cf* whitened = spectra + frame_symbols * size;
        zp::to_spectra(symbols, frame_symbols, size, spectra);
        for (int symbol = 0; symbol < frame_symbols; ++symbol) {
            canceller.whiten(spectra + symbol * size, whitened + symbol * size);
        }
        pass_on(tags, kind);

        if (outputs.size() > 1) {
            show(spectra, std::vector<cd>(size, 1), static_cast<float*>(outputs[1]));
        }
        if (outputs.size() > 2) {
            std::vector<cd> precision(size);
            canceller.diagonal(0, 0, size, precision.data());
            show(whitened, precision, static_cast<float*>(outputs[2]));
        }
    }

    static std::string name_of(const tag_t& tag)
    {
        return pmt::is_symbol(tag.key) ? pmt::symbol_to_string(tag.key) : "";
    }

    static std::vector<cd> lte_taps(const std::vector<tag_t>& tags)
    {
        const auto found = std::find_if(tags.rbegin(), tags.rend(), [](const tag_t& tag) {
            return name_of(tag) == "lte_taps";
        });
        if (found == tags.rend()) {
            throw std::invalid_argument(
                "a frame has no lte_taps tag: pass it through synchronizer first");
        }
        if (!pmt::is_c64vector(found->value)) {
            throw std::invalid_argument("a frame's lte_taps tag must be a c64vector");
        }
        return pmt::c64vector_elements(found->value);
    }

    void pass_on(const std::vector<tag_t>& tags, canceller_kind kind)
    {
        const uint64_t offset = nitems_written(0);
        for (const tag_t& tag : tags) {
            if (std::count(std::begin(passed_tags), std::end(passed_tags), name_of(tag))) {
                add_item_tag(0, offset, tag.key, tag.value);
            }
        }
        add_item_tag(0, offset, pmt::intern("canceller"), pmt::intern(kind_names[int(kind)]));
    }

    const zp::geometry d_shape;
    std::atomic<canceller_kind> d_kind;
    backlog d_backlog;
    bool d_input_may_jump = false;
};

lte_canceller::sptr lte_canceller::make(const std::string& kind, int subcarriers, int padding)
{
    const zp::geometry shape{ checked("subcarriers", subcarriers, 128, 2048),
                              checked("the padding", padding, 32, subcarriers / 2) };
    return gnuradio::make_block_sptr<lte_canceller_impl>(kind, shape);
}

} // namespace gr::nbiot
