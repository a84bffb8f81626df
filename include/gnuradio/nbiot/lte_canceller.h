// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/nbiot/api.h>

#include <string>

namespace gr::nbiot {

/*!
 * \brief Removes LTE from synchronised frames of the zero-padded waveform.
 *
 * An item is a vector of P = subcarriers + padding values.
 *
 * | port               | for each frame                                                        |
 * |--------------------|-----------------------------------------------------------------------|
 * | input              | 116 complex symbols, with noise of power 1                            |
 * | output 0           | their 116 spectra Y, then 116 whitened spectra z = R⁻¹·Y              |
 * | output 1, optional | one float spectrum in dB, 0 Hz in the middle: Y over the noise        |
 * | output 2, optional | the same for z, over what is left of LTE and noise                    |
 *
 * R is the covariance of LTE and noise. A frame's first item must carry the tag `lte_taps`: a
 * c64vector of at most padding + 1 taps, LTE's channel times its amplitude, empty if there is no
 * LTE. Without a usable one the block logs why and ends the stream. The link's own tags pass to the
 * first item of output 0, which also gets `canceller`, the kind as a symbol.
 */
class NBIOT_API lte_canceller : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<lte_canceller>;

    /*!
     * \param kind        "whitening" weighs LTE against the noise; "letter" keeps only what the
     *                    letter's W lets through; "none" takes LTE for more noise
     * \param subcarriers N, 128 to 2048
     * \param padding     v, 32 to N / 2
     * \throws std::invalid_argument for any other value
     */
    static sptr
    make(const std::string& kind = "whitening", int subcarriers = 600, int padding = 144);

    //! Takes effect with the next frame. Safe from any thread.
    virtual void set_kind(const std::string& kind) = 0;
};

} // namespace gr::nbiot
