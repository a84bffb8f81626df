// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::nbiot::samples {

//! Frequencies are in cycles per input sample.
struct resampler_config {
    int64_t up = 1; //!< `up` samples leave for every `down` that enter
    int64_t down = 1;
    double passband = 0; //!< flat up to here
    double stopband = 0; //!< 80 dB down from here; 0 for no filter, when `up` equals `down`
    double shift = 0;    //!< added to every frequency before the filter
};

//! A Kaiser-windowed sinc, sampled at `phases + 1` delays from 0 to 1 input sample.
struct polyphase_filter {
    explicit polyphase_filter(const resampler_config& config);

    int64_t length = 1;      //!< input samples under the filter
    int64_t phases = 1;      //!< `up` if that is few; else outputs interpolate between two phases
    std::vector<float> taps; //!< [phase][length][2]: each tap twice, for I and Q
};

//! An output's place in the input: `index + remainder / up`. Integers, so it never drifts.
struct sample_position {
    int64_t index = 0;
    int64_t remainder = 0;
};

/*!
 * \brief Shifts a stream in frequency and changes its rate by any ratio.
 *
 * Output m is the signal at input time m·down/up, so there is no delay to allow for. The
 * output does not depend on how the input is cut.
 */
class resampler
{
public:
    //! Throws std::invalid_argument for a ratio or a filter beyond the limits.
    explicit resampler(const resampler_config& config);

    //! How many samples process() would write for this many more inputs.
    size_t outputs_for(size_t inputs) const;
    size_t process(const std::complex<float>* input, size_t count, std::complex<float>* output);

    //! How many samples flush() would write.
    size_t outputs_left() const;
    //! Writes the outputs that still wait for later input, and starts afresh.
    size_t flush(std::complex<float>* output);

private:
    void restart();
    void append_shifted(const std::complex<float>* input, size_t count);
    size_t emit(std::complex<float>* output);

    const resampler_config d_config;
    const polyphase_filter d_filter;
    std::vector<std::complex<float>> d_rotation; //!< one input block of the shift's phasor
    std::vector<std::complex<float>> d_history;
    size_t d_held = 0;      //!< of d_history
    sample_position d_next; //!< of the next output's first tap, in d_history
    int64_t d_inputs = 0;
};

} // namespace gr::nbiot::samples
