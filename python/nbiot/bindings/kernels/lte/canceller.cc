// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/lte/checks.h"

#include "dsp/lte/prefix.h"
#include "dsp/lte/strays.h"
#include "dsp/lte/user_offsets.h"
#include "dsp/lte/wideband.h"
#include "dsp/lte/window_bins.h"

#include <pybind11/stl.h>

namespace gr::nbiot::bindings {
namespace {

using lte::max_tones;
using lte::sample;

constexpr int max_fft_size = 1 << 20;

//! A row of sums: the real and imaginary parts' totals, the samples that are not zero, the peak.
constexpr py::ssize_t sums_size = 4;

void write_sums(const lte::signal& block, double* row)
{
    const lte::sample_sums sums = lte::sum_up(block);
    const double values[] = { sums.sum.real(), sums.sum.imag(), double(sums.nonzero), sums.peak };
    std::copy_n(values, sums_size, row);
}

array<double> sum_up(const array<sample>& samples, py::ssize_t block)
{
    const auto all = signal_of(samples);
    require(block >= 1, "a block must have samples");
    array<double> sums({ (all.size + block - 1) / block, sums_size });
    double* row = sums.mutable_data();
    unlocked([&] {
        for (py::ssize_t first = 0; first < all.size; first += block, row += sums_size) {
            write_sums({ all.data + first, std::min(block, all.size - first) }, row);
        }
    });
    return sums;
}

//! Each block is summed as soon as it is full, while it is still in the cache.
void fill(in_place<sample>& blocks,
          in_place<double>& sums,
          py::ssize_t filled,
          const array<sample>& samples)
{
    const auto added = signal_of(samples);
    require(blocks.ndim() == 2 && sums.size() == blocks.shape(0) * sums_size,
            "there must be a row of sums for each block");
    require(filled >= 0 && added.size <= blocks.size() - filled, "the samples must fit the blocks");
    const py::ssize_t block = blocks.shape(1);
    sample* const store = blocks.mutable_data();
    double* const rows = sums.mutable_data();
    unlocked([&] {
        for (py::ssize_t done = 0; done < added.size;) {
            const py::ssize_t count = std::min(added.size - done, block - filled % block);
            std::copy_n(added.data + done, count, store + filled);
            done += count;
            if ((filled += count) % block == 0) {
                write_sums({ store + filled - block, block },
                           rows + (filled / block - 1) * sums_size);
            }
        }
    });
}

array<sample> remove_dc(const array<sample>& samples, sample dc)
{
    const auto all = signal_of(samples);
    array<sample> centred(all.size);
    unlocked([&, out = centred.mutable_data()] { lte::remove_dc(all, dc, out); });
    return centred;
}

array<sample> remove_band(const array<sample>& samples, double low, double high)
{
    const auto all = signal_of(samples);
    require(all.size <= max_samples, "there must be at most 2^24 samples");
    require(-9 < low && low <= high && high < 9, "the edges must be in order, and within 9 cycles");
    array<sample> rest(all.size);
    unlocked([&, out = rest.mutable_data()] { lte::remove_band(all, low, high, out); });
    return rest;
}

//! Calls visit(index, bins) for each window, without Python's lock.
template <typename Visitor>
void for_each_window(const array<sample>& samples,
                     const array<int64_t>& starts,
                     const array<sample>& mixer,
                     Visitor visit)
{
    const auto all = signal_of(samples), weights = signal_of(mixer);
    require(weights.size >= 1 && weights.size <= max_fft_size,
            "the mixer must have 1 to 2^20 values");
    require(every(starts, is_time), "starts must be within 1e14 samples");
    unlocked([&, first = starts.data(), count = starts.size()] {
        lte::mixed_dft transform(weights);
        for (py::ssize_t index = 0; index < count; ++index) {
            visit(index, transform.bins(all, first[index]));
        }
    });
}

array<sample> spectra(const array<sample>& samples,
                      const array<int64_t>& starts,
                      const array<sample>& mixer,
                      int first,
                      int end)
{
    require(0 <= first && first < end && end <= mixer.size(), "the columns must be among the bins");
    const py::ssize_t columns = end - first;
    require(starts.size() <= 4 * max_samples / columns, "there must be at most 2^26 values");
    array<sample> kept({ starts.size(), columns });
    for_each_window(samples, starts, mixer, [&, out = kept.mutable_data()](auto index, auto bins) {
        std::copy_n(bins + first, columns, out + index * columns);
    });
    return kept;
}

py::tuple
powers(const array<sample>& samples, const array<int64_t>& starts, const array<sample>& mixer)
{
    const int size = mixer.size();
    array<float> of_bins = zeros<float>({ size }), of_windows(starts.size());
    float *sums = of_bins.mutable_data(), *totals = of_windows.mutable_data();
    for_each_window(samples, starts, mixer, [&](auto index, auto bins) {
        totals[index] = lte::add_powers(bins, size, sums);
    });
    return py::make_tuple(of_bins, of_windows);
}

array<float> summed_powers(const array<sample>& values, int rows)
{
    require(values.ndim() == 2 && rows >= 1, "values must have rows to add up");
    const py::ssize_t runs = values.shape(0) / rows, columns = values.shape(1);
    auto sums = zeros<float>({ runs, columns });
    unlocked([&, in = values.data(), out = sums.mutable_data()] {
        for (py::ssize_t row = 0; row < runs * rows; ++row) {
            lte::add_powers(in + row * columns, columns, out + row / rows * columns);
        }
    });
    return sums;
}

py::tuple
find_prefixes(const array<sample>& samples, int size, int prefix, const std::vector<int>& ends)
{
    const auto excerpt = signal_of(samples);
    require(size >= 2 && size <= max_fft_size && size % 2 == 0,
            "the FFT's size must be even, and 2 to 2^20");
    const int slot = size * 15 / 2;
    require(excerpt.size >= slot + size && excerpt.size <= max_samples,
            "the excerpt must hold a slot and a symbol");
    require(
        prefix >= 1 && prefix < size && !ends.empty() &&
            every(
                ends.data(), ends.size(), [&](int end) { return prefix <= end && end <= slot; }),
        "the prefixes must lie within a slot");
    const auto peak = unlocked([&] { return lte::find_prefixes(excerpt, size, prefix, ends); });
    return py::make_tuple(peak.slot_start, peak.correlation, peak.power);
}

std::optional<double> strongest_stray(const array<sample>& samples)
{
    return unlocked([baseband = signal_of(samples)] { return lte::strongest_stray(baseband); });
}

lte::prb_bins bins_of(in_place<sample>& bins)
{
    require(bins.ndim() == 2 && bins.shape(0) >= 1 && bins.size() <= max_samples &&
                bins.shape(1) == max_tones,
            "bins must have shape (windows, 12)");
    return { bins.mutable_data(), int(bins.shape(0)) };
}

void remove_constant(in_place<sample>& bins, double distance, int size)
{
    require(size >= 1 && std::isfinite(distance),
            "the size must be positive, and the distance finite");
    lte::remove_constant(bins_of(bins), distance, size);
}

void remove_user_offsets(in_place<sample>& bins,
                         const array<sample>& spectra,
                         int prb_column,
                         int size)
{
    const lte::prb_bins own = bins_of(bins);
    require(spectra.ndim() == 2 && spectra.shape(0) == own.windows && spectra.shape(1) <= size &&
                spectra.shape(1) % 2 == 0,
            "spectra must have a row for each window, and an even share of the FFT's bins");
    const int columns = spectra.shape(1);
    require(prb_column >= 0 && prb_column % 2 == 0 && prb_column <= columns - max_tones,
            "the PRB must start at an even column, and lie within the spectra");
    unlocked([&, all = spectra.data()] {
        lte::remove_user_offsets(own, { all, columns, prb_column, size });
    });
}

array<bool> unbroken(in_place<sample>& bins)
{
    const lte::prb_bins own = bins_of(bins);
    array<bool> marks(own.windows);
    lte::mark_unbroken(own, marks.mutable_data());
    return marks;
}

array<sample> from_bins(const array<sample>& bins, const array<double>& windows, py::ssize_t count)
{
    const auto list = windows_of(windows);
    require(size_t(bins.size()) == list.size() * max_tones, "each window must have 12 bins");
    auto samples = silence(count);
    require(list.empty() || (list[0].start > -1 && list.back().start <= count - lte::wide_fft_size),
            "the windows must lie within the samples");
    unlocked([&, in = bins.data(), out = samples.mutable_data()] {
        lte::window_bins transform;
        for (size_t index = 0; index < list.size(); ++index) {
            const auto first = std::ptrdiff_t(std::ceil(list[index].start));
            transform.synthesise(list[index], in + index * max_tones, out + first);
        }
    });
    return samples;
}

} // namespace

void bind_lte_canceller(py::module_& module)
{
    const auto changed = [](const char* name) { return py::arg(name).noconvert(); };
    module.def("sum_up", &sum_up);
    module.def(
        "fill", &fill, changed("blocks"), changed("sums"), py::arg("filled"), py::arg("samples"));
    module.def("remove_dc", &remove_dc);
    module.def("remove_band", &remove_band);
    module.def("spectra", &spectra);
    module.def("powers", &powers);
    module.def("summed_powers", &summed_powers);
    module.def("find_prefixes", &find_prefixes);
    module.def("strongest_stray", &strongest_stray);
    module.def(
        "remove_constant", &remove_constant, changed("bins"), py::arg("distance"), py::arg("size"));
    module.def("remove_user_offsets",
               &remove_user_offsets,
               changed("bins"),
               py::arg("spectra"),
               py::arg("prb_column"),
               py::arg("size"));
    module.def("unbroken", &unbroken);
    module.def("from_bins", &from_bins);
    module.attr("FAR_USERS") = lte::far_users;
}

} // namespace gr::nbiot::bindings
