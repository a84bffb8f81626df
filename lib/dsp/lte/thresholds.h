// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

/*!
 * The decision thresholds of the detector and the synchroniser. Log-likelihood ratios (LLRs) are in
 * nats, and a ratio of powers has no unit. "Calibrated" means on the `baseline` study. The
 * scheduler's and the decoder's thresholds are in python/nbiot/lte/thresholds.py.
 */
namespace gr::nbiot::lte::thresholds {

//! A second, for each row of the detector's table, in noise. Noise exceeds an LLR of x with
//! probability exp(−x), so a row with H hypotheses a second has the threshold ln(H / this).
//! A false alarm's cost grows as the square of its run's length, so the rate falls as that.
constexpr float false_alarm_rate(int slots)
{
    return slots <= 32 ? 0.02f : 20.0f / (slots * slots);
}

//! Any other signal's start is an onset too, so the pilots alone must pass noise's best over one
//! slot's timings and frequencies, but for this probability. A single tone has the fewest pilots to
//! spare. Calibrated.
constexpr float false_alarms_an_onset(int tones) { return tones == 1 ? 0.3f : 0.05f; }

//! Both of these rates hold for a search of all 67 allocations. A narrower search has cheaper false
//! alarms, and may have so many times more.
inline float false_alarm_allowance(int allocations) { return std::sqrt(67.0f / allocations); }

//! An LLR. A recording is often cut where a burst starts, and then nothing shows the onset.
constexpr float onset_llr_at_stream_start = 6;

//! An LLR that noise reaches about once a month, among the 10⁹ hypotheses of each second.
constexpr float sure_llr = 36;

//! The scan's grid of timings and frequencies loses up to 1.3 dB of the pilots' power. At an onset
//! of several tones it also measures them against the data, of which less may be hidden.
constexpr float scan_loss(bool against_data) { return against_data ? 1.7f : 1.35f; }

//! The DMRS's least share of the pilots' steady power. A lone tone among three has 1/3.
constexpr float least_dmrs_share = 0.45f;

//! The least `spectral_flatness` of a burst on so many tones. The ETU channel seldom leaves less;
//! a strong burst on a part of them leaves 0.63 at the most.
constexpr float least_spectral_flatness(int tones) { return 0.8f - 0.03f * tones; }

//! Of a 3.75 kHz tone's rise in level: the most in the two tones on both sides, and on either.
//! Adjacent devices are so found from the outside in, and the strongest first. Noise deviates by
//! under 0.4.
constexpr float most_beside = 0.6f, most_on_one_side = 2;

//! A single tone's least rise in level over its neighbours' sidelobes. A fainter one is found once
//! its neighbour is gone.
constexpr float least_over_sidelobes(bool narrow) { return narrow ? 1.3f : 0.8f; }

//! A band's SNR from which it is searched beyond the stated frequency error. Below it the data no
//! longer tell one allocation with a large error from another with a small one.
constexpr float pull_in_snr = 2;

//! An LLR: the prior against a frequency error beyond the stated one.
constexpr float pull_in_penalty = 8;

//! An LLR: the prior against a start off the frames' timing, once that is known.
constexpr float off_time_penalty = 8;

//! An LLR: a hypothesis this far behind the best is right about once in 8,000 times.
constexpr float hypothesis_span = 9;

//! An LLR: the true end is so far behind the likeliest once in 400 times.
constexpr float end_span = 6;

//! An LLR by which a burst must be gone, or back, for a pause to be supposed. Noise reaches it once
//! in 3,000 subframes, and the longest pause has 452.
constexpr float part_llr = 8;

//! An LLR. A burst has not begun, or has ended, once its slots' summed LLR has fallen so far.
constexpr float start_llr_drop = 20, end_llr_drop = 30;

//! The pilots' summed SNR that gives a frequency and a timing, and beyond which more gains nothing.
//! The channel estimate then costs 0.2 dB and 0.02 dB.
constexpr float least_pilot_energy = 24, ample_pilot_energy = 200;

//! The soft bits' mean size from which a seed is solved for. It is twice a QPSK tone's SNR, and
//! below 2 dB more bits are wrong than the checks can erase.
constexpr float least_solvable_llr = 3;

//! Checks to spare. With 28 codes, random bits give a seed once in 70 times, which the decoder then
//! refutes; and a sure one once in 2·10⁷.
constexpr int least_spare_checks = 12, sure_spare_checks = 30;

} // namespace gr::nbiot::lte::thresholds
