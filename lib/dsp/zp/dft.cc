// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/zp/dft.h"

#include "dsp/zp/column_dft.h"

#include <fftw3.h>
#include <gnuradio/fft/fft.h>
#include <volk/volk.h>

#include <map>
#include <mutex>
#include <optional>

namespace gr::nbiot::zp {
namespace {

// Measured plans take 0.1 s each, and round differently from one run to the next.
constexpr unsigned planning = FFTW_ESTIMATE;

fftwf_complex* raw(const cf* values)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<cf*>(values));
}

//! The factor to split off, or 1.
int slow_factor(int size)
{
    // FFTW does rows up to this long in one pass, three times as quickly as in two.
    constexpr int single_pass = 16;
    for (const int prime : { 61, 59, 53, 47, 43, 41, 37, 31, 29, 23, 19, 17 }) {
        if (size % prime == 0) {
            return size % 2 == 0 && size / prime > single_pass ? 2 * prime : prime;
        }
    }
    return 1;
}

void transform_in_place(std::vector<cd>& values, int sign)
{
    static std::map<std::pair<size_t, int>, fftw_plan> plans;
    auto* data = reinterpret_cast<fftw_complex*>(values.data());
    std::unique_lock lock(gr::fft::planner::mutex());
    fftw_plan& plan = plans[{ values.size(), sign }];
    if (!plan) {
        plan = fftw_plan_dft_1d(values.size(), data, data, sign, planning | FFTW_UNALIGNED);
    }
    lock.unlock();
    fftw_execute_dft(plan, data, data);
}

} // namespace

//! Cooley and Tukey's split: DFTs down the columns, twiddles, then DFTs along the rows.
struct dft::plan {
    std::optional<column_dft> down_columns;
    buffer twiddles;
    fftwf_plan along_rows;

    plan(int size, int sign)
    {
        const int rows = slow_factor(size);
        const int columns = size / rows;
        if (rows > 1) {
            down_columns.emplace(rows, columns, sign);
            for (int at = 0; at < size; ++at) {
                const double cycles = double(at / columns) * (at % columns) / size;
                twiddles.emplace_back(std::polar(1.0, sign * two_pi * cycles));
            }
        }
        const buffer in(size), out(size);
        const fftwf_iodim transform{ columns, 1, rows }, repeats{ rows, columns, 1 };
        along_rows = fftwf_plan_guru_dft(
            1, &transform, 1, &repeats, raw(in.data()), raw(out.data()), sign, planning);
    }
};

const dft::plan* dft::shared_plan(int size, int sign)
{
    // Never freed: another thread may still be transforming while the process exits.
    static auto& plans = *new std::map<std::pair<int, int>, plan>;
    const std::lock_guard lock(gr::fft::planner::mutex());
    return &plans.try_emplace({ size, sign }, size, sign).first->second;
}

dft::dft(int size)
    : d_forward(shared_plan(size, FFTW_FORWARD)),
      d_inverse(shared_plan(size, FFTW_BACKWARD)),
      d_rows(d_forward->twiddles.size())
{
}

void dft::run(const plan& plan, const cf* in, cf* out)
{
    if (plan.down_columns) {
        plan.down_columns->transform(in, d_rows.data());
        volk_32fc_x2_multiply_32fc(
            d_rows.data(), d_rows.data(), plan.twiddles.data(), d_rows.size());
        in = d_rows.data();
    }
    fftwf_execute_dft(plan.along_rows, raw(in), raw(out));
}

std::vector<cd> precise_dft(std::vector<cd> values, int size)
{
    values.resize(size);
    transform_in_place(values, FFTW_FORWARD);
    return values;
}

std::vector<cd> precise_inverse_dft(std::vector<cd> values, int count)
{
    transform_in_place(values, FFTW_BACKWARD);
    values.resize(count);
    return values;
}

int quick_dft_size(int at_least)
{
    int size = 8;
    while (size < at_least) {
        size *= 2;
    }
    return size / 8 * 5 >= at_least ? size / 8 * 5 : size;
}

} // namespace gr::nbiot::zp
