// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nbiot/api.h>
#include <gnuradio/sync_block.h>

namespace gr::nbiot {

/*!
 * \brief Adds complex white Gaussian noise to a stream.
 *
 * Every value is drawn afresh, so the tails are right for error rates. One complex input,
 * one complex output; tags pass through.
 */
class NBIOT_API gaussian_noise : virtual public gr::sync_block
{
public:
    using sptr = std::shared_ptr<gaussian_noise>;

    /*!
     * \param power variance of a complex sample, which is also that of a unitary DFT's bin
     * \param seed  the same seed gives the same noise, however the stream is cut
     */
    static sptr make(double power = 1.0, uint64_t seed = 0);

    virtual void set_power(double power) = 0;
};

} // namespace gr::nbiot
