// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/zp/arguments.h"

#include "dsp/zp_link/cfo.h"
#include "dsp/zp_link/chirp_profile.h"
#include "dsp/zp_link/derotate.h"
#include "dsp/zp_link/fast_path.h"
#include "dsp/zp_link/interpolate.h"
#include "dsp/zp_link/pilots.h"
#include "dsp/zp_link/sanitise.h"
#include "dsp/zp_link/training.h"

#include <pybind11/stl.h>

#include <algorithm>

namespace gr::nbiot::bindings {
namespace {

namespace checked = zp_arguments;
using zp::cd;
using zp::cf;

std::vector<int> indices(const array<int>& values, py::ssize_t limit)
{
    std::vector<int> result(values.data(), values.data() + values.size());
    require(!result.empty() && result.front() >= 0 && result.back() < limit &&
                std::adjacent_find(result.begin(), result.end(), std::greater_equal<>()) ==
                    result.end(),
            "symbol numbers must rise, and lie inside the frame");
    return result;
}

zp::training_estimator make_estimator(const array<cf>& chirp,
                                      int padding,
                                      const array<int>& times,
                                      int flag,
                                      const array<cf>& ignored)
{
    require(chirp.size() >= 64 && chirp.size() <= 4096, "the chirp must have 64 to 4096 samples");
    const zp::geometry shape = checked::geometry(chirp.size(), padding);
    const int kept = shape.size() - 2 * zp::timing_guard;
    const py::ssize_t waveforms = checked::rows(ignored, kept);
    require(times.size() >= 2 && waveforms <= 8, "too few symbols, or too much is ignored");
    return { shape,
             checked::finite(chirp),
             indices(times, zp::max_frame_symbols),
             flag,
             Eigen::MatrixXcf::Map(ignored.data(), kept, waveforms) };
}

const cf* training_symbols(const zp::training_estimator& estimator, const array<cf>& symbols)
{
    require(checked::rows(symbols, estimator.size()) == estimator.symbols(),
            "there must be one row for each training symbol");
    return checked::finite(symbols);
}

std::optional<std::tuple<int, double, bool, cd, double, double, array<cd>, double>>
fit_training(zp::training_estimator& estimator, const array<cf>& symbols)
{
    const cf* samples = training_symbols(estimator, symbols);
    const auto fit = unlocked([&] { return estimator.fit(samples); });
    if (!fit) {
        return {};
    }
    return std::make_tuple(fit->shift,
                           fit->cfo_rad_per_symbol,
                           fit->flag_negated,
                           fit->dc,
                           fit->dc_variance,
                           fit->noise_power,
                           array<cd>(fit->taps.size(), fit->taps.data()),
                           fit->edge_residual_power);
}

auto drift(zp::training_estimator& estimator, const array<cf>& symbols)
{
    const cf* samples = training_symbols(estimator, symbols);
    const zp::drift_fit fit = unlocked([&] { return estimator.drift(samples); });
    return std::make_tuple(fit.drift, fit.llr);
}

array<float> chirp_profile(const array<cf>& signal, const array<cf>& chirp)
{
    require(chirp.size() >= 1 && chirp.size() <= 4096, "the chirp must have 1 to 4096 samples");
    array<float> profile(signal.size());
    {
        const python_unlocked unlocked;
        zp::chirp_profile(checked::finite(signal),
                          signal.size(),
                          chirp.data(),
                          chirp.size(),
                          profile.mutable_data());
    }
    return profile;
}

array<cf> interpolate(const array<cf>& signal, const std::vector<double>& starts, int size)
{
    require(size >= 1 && size <= checked::max_bins, "a symbol must have 1 to 65536 samples");
    for (const double start : starts) {
        require(std::abs(start) < 1e15, "a symbol's start must be a number below 1e15");
    }
    array<cf> symbols({ py::ssize_t(starts.size()), py::ssize_t{ size } });
    {
        const python_unlocked unlocked;
        zp::interpolate(signal.data(), signal.size(), starts, size, symbols.mutable_data());
    }
    return symbols;
}

array<cf> derotate(const array<cf>& frame,
                   const array<int>& rows,
                   cf dc,
                   float gain,
                   float limit,
                   double cfo_rad_per_symbol)
{
    const int size = checked::bins_of(frame);
    const std::vector<int> times = indices(rows, frame.shape(0));
    require(std::abs(cfo_rad_per_symbol) <= zp::two_pi,
            "the CFO must be within 2 pi radians a symbol");
    std::vector<const cf*> symbols;
    for (const int row : times) {
        symbols.push_back(frame.data(row));
    }
    array<cf> out({ py::ssize_t(times.size()), py::ssize_t{ size } });
    unlocked([&, to = out.mutable_data()] {
        zp::derotate(symbols, times.data(), size, { dc, gain, limit, cfo_rad_per_symbol }, to);
    });
    return out;
}

void sanitise(const array<cf>& samples, float limit, in_place<cf>& out)
{
    require(out.size() == samples.size(), "there must be room for just these samples");
    unlocked(
        [&, to = out.mutable_data()] { zp::sanitise(samples.data(), samples.size(), limit, to); });
}

using pilot_fields = std::tuple<array<cd>, double, double, double>;

pilot_fields fields_of(const zp::pilot_fit& fit)
{
    const array<cd> gains(fit.gains.size(), fit.gains.data());
    return std::make_tuple(gains, fit.cfo_rad_per_symbol, fit.llr, fit.explained_share);
}

pilot_fields fit_pilots(const array<cf>& whitened,
                        const array<cd>& band,
                        int first_bin,
                        const array<cf>& sent,
                        const array<int>& rows,
                        const array<int>& times)
{
    const int bins = checked::bins_of(whitened), tones = checked::bins_of(sent);
    require(tones <= zp::max_tones && first_bin >= 0 && first_bin <= bins - tones,
            "the support must be 1 to 12 bins inside the band");
    require(checked::rows(band, bins) >= tones, "the precision needs a diagonal for each tone");
    require(rows.size() == sent.shape(0) && times.size() == sent.shape(0),
            "each pilot symbol needs a row and a time");
    zp::pilot_grid pilots{ tones, indices(times, zp::max_frame_symbols), sent.data(), {}, {} };
    for (const int row : indices(rows, whitened.shape(0))) {
        const cf* first = whitened.data(row, first_bin);
        pilots.whitened.insert(pilots.whitened.end(), first, first + tones);
    }
    const auto entry = band.unchecked<2>();
    for (int i = 0; i < tones; ++i) {
        for (int k = 0; k < tones; ++k) {
            pilots.gram.push_back(k >= i ? entry(k - i, first_bin + i)
                                         : std::conj(entry(i - k, first_bin + k)));
        }
    }
    return fields_of(zp::fit_pilots(pilots));
}

zp::frame_plan make_plan(int subcarriers,
                         int padding,
                         const array<int>& times,
                         const array<int>& pilot_rows,
                         const std::vector<array<cf>>& pilots)
{
    zp::frame_plan plan{ checked::geometry(subcarriers, padding),
                         indices(times, zp::max_frame_symbols),
                         indices(pilot_rows, times.size()),
                         {} };
    for (const array<cf>& sent : pilots) {
        const int tones = checked::bins_of(sent);
        require(tones <= std::min(zp::max_tones, subcarriers) && sent.shape(0) == pilot_rows.size(),
                "pilots must have shape (pilot rows, 1 to 12 tones)");
        plan.pilots[tones] = { checked::finite(sent), sent.data() + sent.size() };
    }
    return plan;
}

std::optional<std::tuple<int, int, pilot_fields, array<cf>, array<float>>>
linear_fast_path(const zp::frame_plan& plan,
                 const array<cf>& samples,
                 const array<cd>& taps,
                 double noise_power,
                 const std::vector<int>& sizes,
                 double least_llr)
{
    require(size_t(checked::rows(samples, plan.shape.size())) == plan.times.size(),
            "there must be a row for each symbol");
    require(!sizes.empty() && std::all_of(sizes.begin(),
                                          sizes.end(),
                                          [&](int tones) { return plan.pilots.count(tones); }),
            "there must be pilots for each size");
    const auto found = unlocked([&, own = checked::taps(taps, plan.shape)] {
        return zp::linear_fast_path(
            plan, samples.data(), own, checked::noise_power(noise_power), sizes, least_llr);
    });
    if (!found) {
        return {};
    }
    const py::ssize_t tones = found->run.tones, count = found->symbols.size();
    return std::make_tuple(found->run.first_bin,
                           tones,
                           fields_of(found->channel),
                           array<cf>({ count / tones, tones }, found->symbols.data()),
                           array<float>(2 * count, found->soft_bits.data()));
}

const subject zp_link_subject("zp_link", [](py::module_& module) {
    using namespace py::literals;
    module.attr("MAX_CFO_RAD_PER_SYMBOL") = zp::max_cfo_rad_per_symbol;
    module.attr("TIMING_GUARD") = zp::timing_guard;
    py::class_<zp::training_estimator>(module, "TrainingEstimator")
        .def(py::init(&make_estimator), "chirp"_a, "padding"_a, "times"_a, "flag"_a, "ignored"_a)
        .def("fit", &fit_training, "symbols"_a)
        .def("drift", &drift, "symbols"_a);
    module.def("chirp_profile", &chirp_profile, "signal"_a, "chirp"_a);
    module.def("interpolate", &interpolate, "signal"_a, "starts"_a, "size"_a);
    module.def("derotate",
               &derotate,
               "frame"_a,
               "rows"_a,
               "dc"_a,
               "gain"_a,
               "limit"_a,
               "cfo_rad_per_symbol"_a);
    module.def("sanitise", &sanitise, "samples"_a, "limit"_a, "out"_a.noconvert());
    py::class_<zp::frame_plan>(module, "FramePlan")
        .def(py::init(&make_plan),
             "subcarriers"_a,
             "padding"_a,
             "times"_a,
             "pilot_rows"_a,
             "pilots"_a)
        .def("linear_fast_path",
             &linear_fast_path,
             "samples"_a,
             "taps"_a,
             "noise_power"_a,
             "sizes"_a,
             "least_llr"_a);
    module.def("fit_pilots",
               &fit_pilots,
               "whitened"_a,
               "precision"_a,
               "first_bin"_a,
               "sent"_a,
               "rows"_a,
               "times"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
