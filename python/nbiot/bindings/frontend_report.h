// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

//! The front end's results as tuples, for its kernel and its block alike. lte/frontend.py reads
//! them.
namespace gr::nbiot::bindings {

template <typename Summary>
auto summary_tuple(const Summary& summary)
{
    return std::tuple(summary.lte_found,
                      summary.watched_prbs,
                      summary.gaps,
                      summary.warnings,
                      summary.lte_subframes_on_prb,
                      summary.lte_cancelled_db);
}

template <typename Spectrogram>
auto spectrogram_tuples(const std::vector<Spectrogram>& all)
{
    using pybind11::array_t;
    std::vector<std::tuple<std::optional<int>, double, array_t<int64_t>, array_t<float>>> tuples;
    for (const auto& [prb, centre_hz, samples, powers] : all) {
        tuples.emplace_back(prb,
                            centre_hz,
                            array_t<int64_t>(samples.size(), samples.data()),
                            array_t<float>(powers.size(), powers.data()));
    }
    return tuples;
}

} // namespace gr::nbiot::bindings
