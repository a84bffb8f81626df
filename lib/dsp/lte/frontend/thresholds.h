// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

//! The front end's decisions. Ratios are of powers.
namespace gr::nbiot::lte::frontend::threshold {

// Prefix sync. A subframe's score is |ρ|²/σ², which is exponential with mean 1 without a prefix.

//! The least σ². A prefix then scores at most 64, and no one subframe outweighs the others.
constexpr float correlation_variance = 1.0f / 64;
//! Taken from each score: e⁻³ of the timings pass it by chance, and add 2 to a block's path.
constexpr float chance_score = 3;
//! A block's path must gain this. One subframe does so by chance with probability e⁻²³.
constexpr float lock_score = 20;
//! A step of 0.52 µs. That error costs a clean subframe 64·(1 − (8/9)²) = 13, so two must agree.
constexpr float step_penalty = 20;
//! Any other change. One clean subframe pays for one jump, but not for a jump there and back.
constexpr float jump_penalty = 40;
//! In 0.52 µs. Timing advance keeps phones closer together than two thirds of the prefix.
constexpr double jump_cells = 6;
//! A 50 ppm crystal, and some of the phones' own movement.
constexpr double clock_error = 60e-6;

// Fine sync and the IQ image.

//! Of a squared step in log power. Between two means of 7 cells it is 0.3, and passes this in 1 %.
constexpr float edge_step = 2;
//! In Hz: a radio that is locked to a reference, and the change that marks another transmitter.
constexpr double on_tune_hz = 2000, same_cfo_hz = 1000;
//! |estimate|²/variance of the image: exponential with mean 1 where there is none.
constexpr double image_score = 20;
//! |Σ|/Σ|·| over subframes. A radio's image gives 1, and n phones' own images 1/√n.
constexpr double image_coherence = 0.8;

// Cancelling.

//! In Hz. Below it, cancelling leaves over −30 dB of an LTE subcarrier in each bin. At SIR −30
//! dB, 9 of 12 simulated bursts decoded at this rate, and 1 of 12 at 250 ksps.
constexpr double least_rate = 300e3;
//! What an ordinary receiver sees of the next PRB: Σ 0.083/d² over pairs of subcarriers d apart.
constexpr float adjacent_leakage = 0.02f;
//! Leakage against the noise. It costs 0.8 dB, as do the lost prefixes and cut symbols.
constexpr float harmless_leakage = 0.2f;
//! The share of the bins' energy that the users' offsets must explain: twice what chance does.
constexpr float offsets_share = 0.02f;
//! The share of the bins' energy that a taper must remove. It then gains half a decibel.
constexpr float edge_share = 0.1f;
//! The share that a prediction must remove. NB-IoT puts at most 0.29 in its two shapes.
constexpr float edge_fit = 0.3f;
//! A window against those around it. The energy of 12 cells of noise never varies so much.
constexpr float broken_window = 10;

// Occupancy.

//! One phone's adjacent subcarriers differ by less than 6 dB, but in the deepest fades.
constexpr float same_level = 4;
constexpr bool alike(float a, float b) { return a < same_level * b && b < same_level * a; }
//! TS 36.101 lets a phone's emissions reach −18 dB in the next PRB and −25 dB in its image.
constexpr float emissions = 0.01f;
//! A step from tones to none. Leakage falls by at most 3.2 from one bin to the next two.
constexpr float sharp_step = 5;
//! A phone's fade or fault lasts for its subframe, which meets three slots. Bursts of fewer than 12
//! tones take 2 ms at the least.
constexpr int lasting_slots = 4;
//! The share of LTE's busy slots in which it must have used a PRB. PRACH and NB-IoT's 12 tones pass
//! for it in fewer.
constexpr float visited_share = 0.04f;
//! So many standard deviations of a mean of so many powers, whose cube root is nearly Gaussian.
inline float clear_of_noise(float cells, float deviations = 6)
{
    return std::pow(1 + deviations / 3 / std::sqrt(cells), 3);
}

// The search for the place.

//! Against both flanks. The search needs an SNR of 3 dB to pull a first burst in, and the taper
//! leaves a single tone two thirds of that, or a sixth at 3.75 kHz.
constexpr float least_rise(int tones) { return tones > 1 ? 2.5f : 1.5f; }
//! An SNR of 8 dB, which no ripple of the noise or of a weak wide signal gives.
constexpr float clear_rise = 7;
//! The noise varies so much across a band. More is a wide signal, whose pilots, fades and sidelobes
//! ripple by up to 10 dB. A carrier's own skirts are 19 dB down.
constexpr float uneven_noise = 1.4f, wide_ripple = 10;
//! Against a device's tone. TS 36.101 keeps what it sends beside its carrier further down.
constexpr float distortion = 1e-3f;
//! Against the loudest bin. Below it lie a radio's own spurs and a resampler's aliases.
constexpr float dynamic_range = 1e-6f;
//! The share of a line's power that keeps its phase over 2 ms: 1 for a spur, and 1/√n for n
//! symbols.
constexpr float steady_share = 0.5f;
//! A PRB's 12 cells against the quietest slots of any PRB, which lie at 0.8 of the noise. Noise
//! passes once in 2,000, and LTE at an SNR of 3 dB mostly does.
constexpr float loud_prb = 3;
//! A PRB's roughness is 1 ± 0.33 for data, and 0.35 for a DMRS at an SNR of 8 dB.
constexpr float flat_dmrs = 0.35f, rough_data = 0.7f;
//! A DMRS must show twice as often as in any other symbol, and so many times more.
constexpr int fewest_dmrs = 3;
//! Of Σ(1 − roughness) over a PRB's loud slots: three deviations, and what a roughness of 0.85
//! gives. One slot never passes, two do from an SNR of 12 dB, and 40 from 3 dB.
inline float least_flatness(float slots) { return 0.15f * slots + 0.95f * std::sqrt(slots); }
//! Of a centred carrier's width. A narrower one with the same raster has at most 0.6 of it.
constexpr double filled_share = 0.8;

} // namespace gr::nbiot::lte::frontend::threshold
