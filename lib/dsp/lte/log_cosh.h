// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cmath>

//! tanh and log cosh, within 1e-4, from tables: they are needed for every soft bit.
namespace gr::nbiot::lte {

//! A function of |x| that has settled by 8.
class table
{
public:
    template <typename Function>
    explicit table(Function function)
    {
        for (std::size_t index = 0; index < d_values.size(); ++index) {
            d_values[index] = float(function(double(index) / steps));
        }
    }

    float operator()(float x) const
    {
        const float position = std::abs(x) < end ? std::abs(x) * steps : end * steps;
        const int index = int(position);
        return d_values[index] + (position - index) * (d_values[index + 1] - d_values[index]);
    }

private:
    static constexpr int steps = 64, end = 8;
    std::array<float, steps * end + 2> d_values;
};

inline const table tanh_table([](double x) { return std::tanh(x); });
inline const table log_cosh_table([](double x) { return std::log(std::cosh(x)) - x; });

inline float fast_tanh(float x) { return std::copysign(tanh_table(x), x); }
inline float log_cosh(float x) { return std::abs(x) + log_cosh_table(x); }

} // namespace gr::nbiot::lte
