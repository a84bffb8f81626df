// SPDX-License-Identifier: GPL-3.0-or-later
// Runs samples through each C++ block, with no Python, and checks what comes out.
#include <gnuradio/blocks/stream_to_vector.h>
#include <gnuradio/blocks/vector_sink.h>
#include <gnuradio/blocks/vector_source.h>
#include <gnuradio/nbiot/gaussian_noise.h>
#include <gnuradio/nbiot/lte_canceller.h>
#include <gnuradio/nbiot/prb_canceller.h>
#include <gnuradio/top_block.h>

#include <algorithm>
#include <iostream>
#include <map>
#include <random>

namespace {

int failures = 0;

void check(bool holds, const char* what)
{
    std::cout << (holds ? "ok     " : "FAILED ") << what << '\n';
    failures += !holds;
}

gr_complex phasor(double cycles) { return gr_complex(std::polar(1.0, 2 * M_PI * cycles)); }

//! A tone 30 dB under a subcarrier of zero-padded LTE, and 20 dB over the noise.
void cancel_zero_padded_lte()
{
    constexpr int subcarriers = 600, size = 744, symbols = 116, tone_bin = 100;
    constexpr float lte_amplitude = 316, tone_amplitude = 10;
    std::mt19937 random(1);
    std::vector<gr_complex> samples;
    for (int n = 0; n < symbols * size; ++n) {
        const float lte = n % size < subcarriers ? lte_amplitude : 0;
        samples.push_back(lte * phasor(random() % 4 / 4.0) + tone_amplitude /
                                                                 std::sqrt(1.f * size) *
                                                                 phasor(1.0 * tone_bin * n / size));
    }
    gr::tag_t taps;
    taps.key = pmt::intern("lte_taps");
    taps.value = pmt::init_c64vector(1, std::vector<gr_complexd>{ lte_amplitude });

    const auto graph = gr::make_top_block("zp");
    const auto source = gr::blocks::vector_source_c::make(samples, false, 1, { taps });
    const auto noise = gr::nbiot::gaussian_noise::make(1.0, 1);
    const auto vectors = gr::blocks::stream_to_vector::make(sizeof(gr_complex), size);
    const auto canceller = gr::nbiot::lte_canceller::make();
    const auto frames = gr::blocks::vector_sink_c::make(size);
    const auto before = gr::blocks::vector_sink_f::make(size);
    const auto after = gr::blocks::vector_sink_f::make(size);
    graph->connect(source, 0, noise, 0);
    graph->connect(noise, 0, vectors, 0);
    graph->connect(vectors, 0, canceller, 0);
    graph->connect(canceller, 0, frames, 0);
    graph->connect(canceller, 1, before, 0);
    graph->connect(canceller, 2, after, 0);
    graph->run();

    check(frames->data().size() == 2 * samples.size(), "lte_canceller gives Y and z");
    check(frames->tags().size() == 2 && pmt::eq(frames->tags()[1].value, pmt::intern("whitening")),
          "lte_canceller tags the frame");
    const std::vector<float> raw_db = before->data(), cancelled_db = after->data();
    const int shown = size / 2 + tone_bin;
    check(std::abs(raw_db.at(shown) - 49) < 1.5, "before cancelling, the tone's bin holds LTE");
    // The padding keeps 144 / 744 of the tone's energy: 10·log10(1 + 19.4) = 13.1 dB.
    check(std::abs(cancelled_db.at(shown) - 13.1) < 0.5, "after cancelling, it holds the tone");
    check(std::abs(cancelled_db.at(shown - 200)) < 1.5, "and a far bin holds only noise");
}

//! A tone in PRB 2 of a 6-PRB uplink, 40 dB under each of the other PRBs' subcarriers.
void cancel_lte_uplink()
{
    constexpr int size = 128, symbols = 7 * 100;
    std::mt19937 random(1);
    std::vector<gr_complex> samples;
    for (int symbol = 0; symbol < symbols; ++symbol) {
        const int prefix = symbol % 7 ? 9 : 10;
        samples.resize(samples.size() + prefix + size);
        for (int subcarrier = 0; subcarrier < 72; ++subcarrier) {
            const float amplitude = subcarrier / 12 != 2 ? 100 : subcarrier == 30;
            const gr_complex value = amplitude * phasor(random() % 4 / 4.0);
            for (int n = -prefix; n < size; ++n) {
                samples.end()[n - size] += value * phasor((subcarrier - 35.5) * n / size);
            }
        }
    }
    const auto graph = gr::make_top_block("lte");
    const auto canceller = gr::nbiot::prb_canceller::make(1.92e6, 0, 6, 2);
    const auto baseband = gr::blocks::vector_sink_c::make();
    graph->connect(gr::blocks::vector_source_c::make(samples), 0, canceller, 0);
    graph->connect(canceller, 0, baseband, 0);
    graph->run();

    const std::vector<gr_complex> out = baseband->data();
    double energy = 0;
    for (const gr_complex value : out) {
        energy += std::norm(value);
    }
    check(canceller->summary().lte_found, "prb_canceller finds LTE");
    check(std::abs(int(out.size()) - int(samples.size()) / 4) < 8, "it gives the stream's tail");
    std::map<std::string, int> tags;
    for (const gr::tag_t& tag : baseband->tags()) {
        ++tags[pmt::symbol_to_string(tag.key)];
    }
    check(tags["segment"] == 3 && tags["noise"] == 3, "it tags two segments and the spell's end");
    check(tags["window_noise"] >= 2, "and the noise in LTE's windows");
    check(std::abs(energy / (32 * symbols) - 1) < 0.05, "and only the tone is left");
}

void refuse_bad_arguments()
{
    try {
        gr::nbiot::lte_canceller::make("best");
        check(false, "an unknown kind is refused");
    } catch (const std::invalid_argument&) {
        check(true, "an unknown kind is refused");
    }
}

} // namespace

int main()
{
    cancel_zero_padded_lte();
    cancel_lte_uplink();
    refuse_bad_arguments();
    return failures;
}
