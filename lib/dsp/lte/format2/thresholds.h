// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

/*!
 * The gates of the format 2 detector. They only save time: what becomes a record is decided in
 * evidence.h. A log-likelihood ratio (LLR) is in nats.
 */
namespace gr::nbiot::lte::format2::thresholds {

//! The LLR of a run's power. A burst that the synchroniser can find has 12 or more.
constexpr float power_gate = 8;

//! Ratios to a band's excess power over the noise: the most in the run before it; the most in the
//! next band; and the most a tone away, on the quieter side, where sinc² leaves 0.1.
constexpr float most_before = 0.6f, most_in_next_band = 1.25f, most_a_tone_away = 0.45f;

//! The most both one and two tones away. Three such tones are taken for a format 1 burst.
constexpr float most_beside = 0.6f;
//! The least in any half of the run, which allows for a fade.
constexpr float least_half = 0.4f;

//! The symbols' summed SNR beyond which half the run would have found the burst.
constexpr float ample_energy = 500;

//! The LLR of the squared symbols' spectral line: about noise's best among a run's hypotheses.
inline float line_gate(int slots) { return std::log(200.0f * slots); }

//! The least share of the squares' power in their line: half of what BPSK in noise gives. LTE's
//! canceller and the next tone may leave an SNR of no more than 10 dB.
inline float least_line(float snr)
{
    const float held = std::fmin(snr, 10.0f);
    return 0.5f * held * held / (held * held + 4 * held + 2);
}

//! Of the strongest line's power. The true timing and frequency give 0.7 or more of it at 8 dB.
constexpr float least_line_share = 0.4f;

//! LLRs of the DMRS against noise, and against random BPSK. A burst that is accepted has 16 and 10.
constexpr float noise_gate = 14, bpsk_gate = 9;

//! A fit that explains this share of the power, with this LLR against random BPSK, shows overlays
//! that no other timing or frequency can. The remaining lines are then not tried.
constexpr float sure_share = 0.9f, sure_llr = 25;

//! The LLR of the tone being there before its supposed start. Noise exceeds it once in 1,000 times.
constexpr float earlier_start_llr = 4;

//! The LLR against format 1, which lasts 16 slots or more, of a tone that ends with a short run.
constexpr float end_llr = 8;

} // namespace gr::nbiot::lte::format2::thresholds
