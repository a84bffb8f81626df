// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/bands.h"

#include <algorithm>
#include <cmath>

namespace gr::nbiot::lte {
namespace {

template <typename Shape>
band_filter filter_of(double centre, double reach, Shape shape)
{
    band_filter filter{ int(std::ceil((centre - reach) * wide_slot_size)), {} };
    float sum = 0;
    for (int bin = filter.first_bin; bin <= (centre + reach) * wide_slot_size; ++bin) {
        sum += filter.weights.emplace_back(shape(double(bin) / wide_slot_size - centre));
    }
    for (float& weight : filter.weights) {
        weight /= sum * wide_slot_size;
    }
    return filter;
}

band several_tones(const allocation& shape, double cfo, double max_cfo)
{
    const double centre = shape.centre() + cfo;
    const int offset = int(shape.layout(0, 1, 0).useful(shape.pilot_symbol())) - 1;
    const double early = shape.layout(0, 1, 0).useful(shape.pilot_symbol()) - offset;
    std::vector<sample> waveforms(shape.pilots->phases * wide_fft_size);
    for (int tone = 0; tone < shape.tones(); ++tone) {
        const double frequency = shape.layout(0, 1, cfo).frequency(tone);
        for (int n = 0; n < wide_fft_size; ++n) {
            const auto value = sample(phasor(frequency * (n - early)));
            for (int slot = 0; slot < shape.pilots->phases; ++slot) {
                waveforms[slot * wide_fft_size + n] += shape.pilots->at(0, slot)[tone] * value;
            }
        }
    }
    const auto filter = band_filter::flat(centre, shape.bandwidth());
    return { { shape }, shape,     centre,        hz(4500), max_cfo,
             filter,    waveforms, wide_fft_size, offset,   24 / shape.tones() };
}

std::vector<band> single_tones(const std::vector<allocation>& allowed, double max_cfo)
{
    if (allowed.empty()) {
        return {};
    }
    const allocation& shape = allowed[0];
    const double step = hz(shape.narrow ? 1875 : max_cfo <= hz(3000) ? 15000 : 5000);
    const double reach = hz(shape.narrow ? 1700 : 4500), slack = std::min(step, hz(5000)) / 2;
    const int cells = int(std::ceil((hz(90'000) + max_cfo) / step)) + (shape.narrow ? 3 : 0);
    const symbol_layout layout = shape.layout(0, 1, 0);
    const int offset = int(std::lround(layout.begin(shape.pilot_symbol())));
    const int length = shape.narrow ? 132 : 34;

    std::vector<band> bands;
    for (int cell = -cells; cell < cells; ++cell) {
        const double centre = (cell + (shape.narrow ? 0 : 0.5)) * step;
        const auto distance = [&](const allocation& own) {
            return std::abs(own.centre() - centre);
        };
        std::vector<allocation> near;
        std::copy_if(allowed.begin(), allowed.end(), std::back_inserter(near), [&](auto& each) {
            return distance(each) <= max_cfo + slack;
        });
        std::stable_sort(
            near.begin(), near.end(), [&](auto& a, auto& b) { return distance(a) < distance(b); });
        // One 15 kHz tone with a large error is the same signal as its neighbour with a small one.
        // At 3.75 kHz the slot's silence tells them apart, but for every 32nd.
        near.resize(std::min<std::size_t>(near.size(), shape.narrow ? 32 : 1));

        std::vector<sample> tone(length);
        for (int n = 0; n < length; ++n) {
            tone[n] = sample(phasor(centre * n));
        }
        const auto filter = band_filter::of_tone(centre, shape.bandwidth());
        bands.push_back({ near,
                          shape,
                          centre,
                          reach,
                          max_cfo,
                          filter,
                          tone,
                          length,
                          offset,
                          shape.fft_size() / 4 });
    }
    return bands;
}

} // namespace

band_filter band_filter::of_tone(double centre, double spacing)
{
    const double width = spacing * 14 / 15;
    return filter_of(centre, 0.8 * width, [&](double distance) {
        const double angle = pi * distance / width + 1e-9;
        return std::pow(std::sin(angle) / angle, 2);
    });
}

band_filter band_filter::flat(double centre, double width)
{
    return filter_of(centre, width / 2 + 0.5 / wide_slot_size, [&](double distance) {
        return std::clamp((width / 2 - std::abs(distance)) * wide_slot_size + 0.5, 0.0, 1.0);
    });
}

band_plan::band_plan(const std::vector<allocation>& allocations, double max_cfo)
{
    const double step = hz(6000);
    const int steps = int(std::ceil(max_cfo / step - 0.5));
    std::vector<allocation> singles[2];
    double searches = 0;
    for (const allocation& each : allocations) {
        if (each.tones() == 1) {
            singles[each.narrow].push_back(each);
        }
        for (int index = -steps; index <= steps && each.tones() > 1; ++index) {
            several.push_back(several_tones(each, index * step, max_cfo));
        }
        searches += each.pilots->phases * (each.tones() == 1 ? 1 : 2 * steps + 1);
    }
    wide = single_tones(singles[0], max_cfo);
    narrow = single_tones(singles[1], max_cfo);
    for (int subcarrier = 0; subcarrier < max_tones; ++subcarrier) {
        subcarriers.push_back(band_filter::of_tone((subcarrier - 5.5) * hz(15000), hz(15000)));
    }
    threshold = 15.6f + 1.15f * std::log(float(searches));
}

} // namespace gr::nbiot::lte
