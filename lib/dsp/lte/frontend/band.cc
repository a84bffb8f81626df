// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/frontend/band.h"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <stdexcept>

namespace gr::nbiot::lte::frontend {
namespace {

constexpr double highest_rate = 250e6;

template <typename... Parts>
void require(bool condition, const Parts&... parts)
{
    if (!condition) {
        std::ostringstream line;
        line.precision(10);
        (line << ... << parts);
        throw std::invalid_argument(line.str());
    }
}

void require_between(const std::string& name, double value, double low, double high)
{
    require(low <= value && value <= high, name, " must be ", low, " to ", high, ", not ", value);
}

//! The least multiple of 16 from here on that has no prime factor above 5.
int quick_size(double at_least)
{
    int sixteenths = std::ceil(at_least / 16);
    while (1024 * 729 * int64_t{ 625 } % sixteenths) {
        ++sixteenths;
    }
    return 16 * sixteenths;
}

} // namespace

band::band(const carrier_settings& settings, bool checked)
    : carrier_settings(settings),
      knows_centre(lte_prbs),
      cfo_limit_hz(max_cfo_hz.value_or(largest_cfo_hz))
{
    require_between("the sample rate", sample_rate, prb_size * spacing_hz, highest_rate);
    require_between("the offset in Hz", offset_hz, -highest_rate, highest_rate);
    require_between("the largest frequency error in Hz", cfo_limit_hz, 0, largest_cfo_hz);
    require_between("the number of antennas", antennas, 1, 8);
    const int width = lte_prbs.value_or(1);
    if (checked) {
        require_between("the number of LTE PRBs", lte_prbs.value_or(6), 6, 110);
        require_between("the PRB among " + std::to_string(width), prb.value_or(0), 0, width - 1);
    }
    subcarriers = width * prb_size;
    if (prb || !lte_prbs) {
        carrier = prb.value_or(0) * prb_size;
    }

    const double size = sample_rate / spacing_hz;
    fft_size = std::lround(size);
    if (fft_size != size || fft_size % 2 || fft_size < wide_fft_size) {
        // A sharp filter would smear LTE's symbols over their prefix, so leave it room.
        const double roomy = std::max(128.0, 1.7 * subcarriers);
        fft_size = quick_size(std::max<double>(std::min(size, roomy), wide_fft_size));
        shift_hz = fft_size < size ? offset_hz : 0;
    }
    const auto from = [&](double hz) { return std::ceil((hz - frequency_hz(0)) / spacing_hz); };
    first = from(std::max(-sample_rate / 2, shift_hz - rate() / 2));
    end = std::min<int>(from(sample_rate / 2), first + fft_size);
    first_prb = (std::max(first, 0) + prb_size - 1) / prb_size;
    end_prb = std::min(end, subcarriers) / prb_size;
    if (!checked) {
        return;
    }

    // With nothing else to say that a part was meant, a wrong rate or width is the likelier.
    require(carrier || offset_hz || end_prb - first_prb == width,
            "a sample rate of ",
            sample_rate,
            " is too low for ",
            width,
            " LTE PRBs, which need ",
            subcarriers * spacing_hz,
            ": check --rate and --lte-prbs, or for a part of the carrier give --prb or --offset");
    const int nearest = carrier.value_or(std::clamp(first_prb, 0, width - 1) * prb_size);
    require(first <= nearest && nearest + prb_size <= end,
            "a sample rate of ",
            sample_rate,
            " is too low for ",
            lte_prbs ? "PRB " + std::to_string(nearest / prb_size) : "an NB-IoT carrier",
            " centred on ",
            centre_hz(nearest),
            " Hz, which needs ",
            2 * std::abs(centre_hz(nearest)) + prb_size * spacing_hz,
            ": check --rate",
            lte_prbs ? ", --lte-prbs and --offset" : " and --offset");
}

} // namespace gr::nbiot::lte::frontend
