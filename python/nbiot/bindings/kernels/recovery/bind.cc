// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/binding.h"

#include "dsp/recovery/guard_correlator.h"
#include "dsp/recovery/kmeans_1d.h"
#include "dsp/recovery/samp.h"

#include <algorithm>

namespace gr::nbiot::bindings {
namespace {

using complex_array = array<zp::cf>;

constexpr py::ssize_t max_bins = 1 << 16;
//! Squares and sums of such values stay finite in single precision.
constexpr float max_value = 1e12f;

//! False for NaN too.
template <typename T>
bool all_within(const T* values, py::ssize_t count, T low, T high)
{
    return every(values, count, [=](T value) { return (value >= low) & (value <= high); });
}

bool bounded(const complex_array& values)
{
    const auto* parts = reinterpret_cast<const float*>(values.data());
    return all_within(parts, 2 * values.size(), -max_value, max_value);
}

bool all_indices(const array<int>& indices, int size)
{
    return all_within(indices.data(), indices.size(), 0, size - 1);
}

void check_sizes(py::ssize_t bins, int padding)
{
    require(padding >= 1 && padding <= bins && bins <= max_bins,
            "padding must be 1 to bins, and bins at most 2^16");
}

void check(const complex_array& correlation, int padding)
{
    require(correlation.ndim() == 2, "correlations must have shape (repetitions, bins)");
    check_sizes(correlation.shape(1), padding);
    require(bounded(correlation), "correlations must be finite and within 1e12");
}

array<int> random_orders(uint64_t seed, int rows, int size)
{
    require(rows >= 0 && size >= 0 && int64_t{ rows } * size <= 1 << 28,
            "rows and size must be at least 0, and their product at most 2^28");
    array<int> orders({ rows, size });
    recovery::random_orders(seed, rows, size, orders.mutable_data());
    return orders;
}

//! Row r of `orders` takes symbol r of `spectra`, which start again when they run out.
auto correlate(const complex_array& spectra,
               const array<int>& orders,
               const complex_array& weights,
               int padding)
{
    const py::ssize_t bins = weights.size();
    require(spectra.ndim() == 2 && spectra.shape(0) >= 1 && spectra.shape(1) == bins &&
                orders.ndim() == 2 && orders.shape(1) == bins,
            "spectra, orders and weights must have shapes (symbols, bins), (rows, bins), (bins,)");
    check_sizes(bins, padding);
    require(all_indices(orders, bins), "orders must be 0 to bins - 1");
    require(bounded(spectra) && bounded(weights),
            "spectra and weights must be finite and within 1e12");
    const py::ssize_t rows = orders.shape(0), symbols = spectra.shape(0);
    complex_array correlation({ rows, bins });
    array<float> magnitude({ rows, bins });
    array<double> energy(rows);
    {
        const python_unlocked unlocked;
        recovery::guard_correlator correlator(bins, padding);
        for (py::ssize_t row = 0; row < rows; row++) {
            energy.mutable_data()[row] =
                correlator.correlate(spectra.data() + row % symbols * bins,
                                     orders.data() + row * bins,
                                     weights.data(),
                                     correlation.mutable_data() + row * bins,
                                     magnitude.mutable_data() + row * bins);
        }
    }
    return std::make_tuple(correlation, magnitude, energy);
}

array<bool> top_cluster(const array<float>& values, const array<int>& starts, int max_iterations)
{
    require(values.ndim() == 2 && starts.ndim() == 2 && starts.shape(0) == values.shape(0),
            "values and starts must have shapes (rows, size) and (rows, clusters)");
    const py::ssize_t rows = values.shape(0), size = values.shape(1), clusters = starts.shape(1);
    require(clusters >= 1 && clusters <= size && size <= max_bins,
            "there must be from one cluster to one for each value, and at most 2^16 values");
    require(all_within(values.data(), values.size(), 0.f, max_value), "values must be 0 to 1e12");
    require(all_indices(starts, size), "starts must be 0 to size - 1");
    require(max_iterations >= 0, "max_iterations must be at least 0");
    array<bool> members({ rows, size });
    bool* out = members.mutable_data();
    {
        const python_unlocked unlocked;
        recovery::kmeans_1d kmeans(size, clusters, max_iterations);
        for (py::ssize_t row = 0; row < rows; row++) {
            const float* in = values.data() + row * size;
            const float floor = kmeans.top_cluster_floor(in, starts.data() + row * clusters);
            out = std::transform(in, in + size, out, [=](float value) { return value > floor; });
        }
    }
    return members;
}

array<bool> samp(const complex_array& correlation,
                 const array<double>& energy,
                 const array<bool>& allowed,
                 int padding,
                 int max_size,
                 double min_gain,
                 double ridge)
{
    check(correlation, padding);
    const py::ssize_t rows = correlation.shape(0), bins = correlation.shape(1);
    require(energy.ndim() == 1 && energy.size() == rows, "energy must have shape (repetitions,)");
    require(allowed.ndim() == 2 && allowed.shape(0) == rows && allowed.shape(1) == bins,
            "allowed must have the correlations' shape");
    require(max_size >= 1 && max_size <= recovery::samp::largest_size, "max_size must be 1 to 32");
    require(min_gain >= 0 && ridge >= 0 && ridge <= max_value,
            "min_gain must be at least 0, and ridge 0 to 1e12");
    array<bool> chosen({ rows, bins });
    bool* out = chosen.mutable_data();
    {
        const python_unlocked unlocked;
        std::fill_n(out, rows * bins, false);
        recovery::samp pursuit(bins, padding, { max_size, min_gain, ridge });
        for (py::ssize_t row = 0; row < rows; row++) {
            const py::ssize_t start = row * bins;
            for (const int column : pursuit.pursue(
                     correlation.data() + start, energy.data()[row], allowed.data() + start)) {
                out[start + column] = true;
            }
        }
    }
    return chosen;
}

array<double>
explained_energy(const complex_array& correlation, const array<int>& columns, int padding)
{
    check(correlation, padding);
    const py::ssize_t rows = correlation.shape(0), bins = correlation.shape(1);
    require(columns.ndim() == 3 && columns.shape(0) == rows &&
                columns.shape(2) <= recovery::column_fit::max_columns,
            "columns must have shape (repetitions, candidates, size), with size at most 64");
    require(all_indices(columns, bins), "columns must be 0 to bins - 1");
    const py::ssize_t candidates = columns.shape(1), size = columns.shape(2);
    array<double> explained({ rows, candidates });
    double* out = explained.mutable_data();
    {
        const python_unlocked unlocked;
        recovery::column_fit fit(bins, padding);
        for (py::ssize_t row = 0; row < rows; row++) {
            fit.set_correlation(correlation.data() + row * bins);
            for (py::ssize_t i = row * candidates; i < (row + 1) * candidates; i++) {
                out[i] = fit.fit(columns.data() + i * size, size);
            }
        }
    }
    return explained;
}

const subject recovery_subject("recovery", [](py::module_& module) {
    using namespace py::literals;
    module.def("random_orders", &random_orders, "seed"_a, "rows"_a, "size"_a);
    module.def("correlate", &correlate, "spectra"_a, "orders"_a, "weights"_a, "padding"_a);
    module.def("top_cluster", &top_cluster, "values"_a, "starts"_a, "max_iterations"_a);
    module.def("samp",
               &samp,
               "correlation"_a,
               "energy"_a,
               "allowed"_a,
               "padding"_a,
               "max_size"_a,
               "min_gain"_a,
               "ridge"_a);
    module.def("explained_energy", &explained_energy, "correlation"_a, "columns"_a, "padding"_a);
});

} // namespace
} // namespace gr::nbiot::bindings
