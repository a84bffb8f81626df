// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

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

//! In Hz. Below it, cancelling leaves over −30 dB of an LTE subcarrier in each bin; see the table
//! in docs/lte-front-end.md.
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

} // namespace gr::nbiot::lte::frontend::threshold
