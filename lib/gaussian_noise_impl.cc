// SPDX-License-Identifier: GPL-3.0-or-later
#include "sample_block.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/nbiot/gaussian_noise.h>

#include <boost/random/mersenne_twister.hpp>
#include <boost/random/normal_distribution.hpp>

#include <atomic>
#include <cmath>
#include <stdexcept>

namespace gr::nbiot {

class gaussian_noise_impl : public gaussian_noise, public sample_block
{
public:
    gaussian_noise_impl(double power, uint64_t seed)
        : gr::sync_block("gaussian_noise",
                         gr::io_signature::make(1, 1, sizeof(gr_complex)),
                         gr::io_signature::make(1, 1, sizeof(gr_complex))),
          d_generator(seed)
    {
        gaussian_noise_impl::set_power(power);
    }

    void set_power(double power) override
    {
        if (!std::isfinite(power) || power < 0) {
            throw std::invalid_argument("the noise power must be finite and not negative, not " +
                                        std::to_string(power));
        }
        d_deviation = static_cast<float>(std::sqrt(power / 2));
    }

private:
    void process(const gr_complex* samples, int items, gr_complex* noisy) override
    {
        const auto* in = reinterpret_cast<const float*>(samples);
        auto* out = reinterpret_cast<float*>(noisy);
        const float deviation = d_deviation;
        for (int i = 0; i < 2 * items; i++) {
            out[i] = in[i] + deviation * static_cast<float>(d_normal(d_generator));
        }
    }

    boost::random::mt19937_64 d_generator;
    // Boost's is a ziggurat: several times quicker than the standard library's.
    boost::random::normal_distribution<double> d_normal;
    std::atomic<float> d_deviation{ 0 };
};

gaussian_noise::sptr gaussian_noise::make(double power, uint64_t seed)
{
    return gnuradio::make_block_sptr<gaussian_noise_impl>(power, seed);
}

} // namespace gr::nbiot
