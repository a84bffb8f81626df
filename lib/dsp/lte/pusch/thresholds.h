// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

//! The subtraction's decisions. Ratios are of powers, and likelihoods in nats.
//! docs/limits.md has the measurements.
namespace gr::nbiot::lte::pusch::threshold {

// Slots and allocations.

//! Σ(p − p')²/Σp² over a PRB is 0.9 for data, and this for a DMRS at an SNR of 14 dB.
constexpr float flat_steps = 0.15f;
//! A phone is not 10 dB weaker in one PRB than in the next, but in the deepest fades.
constexpr float deepest_step = 0.1f;
//! 1 − |ρ|² of 11 phase steps. A DMRS at 7 dB leaves 0.2; noise leaves less than 0.4 once in 10⁴.
constexpr float chirp_prb = 0.4f;
//! A sequence once found runs on through PRBs below this, as noise is once in 35.
constexpr float foreign_prb = 0.7f;
//! Beyond that a PRB may have faded: so many in a row, each no louder than this against the last.
constexpr int longest_fade = 3;
constexpr float rise_in_fade = 4, faded_cost = 1.5f;
//! For 30 tabulated sequences: noise passes once in 5,000 slots, and a DMRS from 6 dB.
constexpr float short_prb = 0.3f;
//! Puts a tabulated sequence of misfit 0.1 level with a Zadoff-Chu sequence that fits.
constexpr float short_cost = 12;
//! The odds that an allocation ends at a given PRB's edge.
constexpr float edge_prior = 0.15f;
constexpr float sure_edge = 9;
//! Of two subcarriers' power. An echo 2 µs late changes the channel so much between them.
constexpr float least_miss = 0.002f;
//! In rad². Without fading or noise, a PRB's mean phase step is within 0.03 of its allocation's.
//! Fading adds this many times the squared slope of the log magnitude: a wide margin, as one PRB
//! shows that poorly. These and the next were set on EPA, EVA and ETU at SIRs of 0 to −20 dB.
constexpr float step_variance = 8e-4f, tilt_weight = 12;
//! The mean cost of a PRB that does belong to the sequence.
constexpr float usual_misfit = 0.6f;
//! An allocation this much less likely than the best is still tried, if that cannot be decided.
constexpr float runner_up = 8;

// The equaliser.

//! No transmitter is cleaner than −60 dB. It keeps the weights finite.
constexpr float least_noise = 1e-6f;
//! The first decisions face a phase step that is up to 0.012 off, for up to three symbols.
constexpr float least_point_noise = 7e-4f;
//! From below this it is tried four times larger, while no constellation fits: 16QAM shows to 0.06.
constexpr float most_change = 0.015f;
//! The channel's second difference over 60 kHz, against the channel: (2π·60 kHz·τ)⁴ for echoes τ
//! of 0.1, 0.27, 0.7 and 1.5 µs, which span EPA, EVA and ETU.
constexpr float curvatures[] = { 2e-6f, 1e-4f, 5e-3f, 0.1f };
//! In radians a symbol: 130 Hz. TS 36.101 allows 0.1 ppm.
constexpr float step_spread = 0.06f;
//! The cost of a step that is far from that.
constexpr float odd_step = 8;
//! The gain in likelihood that shows a clock's drift. Chance gives it once in 16,000 slots.
constexpr float drifts = 8;
//! A symbol's noise against the slot's. The mean of 24 cells passes it once in 10⁴.
constexpr float noisy_symbol = 2;
//! The last symbol's power against the channel's. That of 12 points of 64QAM is 1 ± 0.18.
constexpr float empty_symbol = 0.3f;
//! Favours 16QAM and 64QAM, which can be decided, over 256QAM and over Gaussian points.
constexpr float gaussian_cost = 3;
constexpr float sure_modulation = 25;
//! A symbol is done when its error adds only this to the noise of NB-IoT's quietest bin: 0.4 dB.
constexpr float negligible = 0.1f;
//! Or when its variance has not fallen to this share of its least for `patience` rounds.
constexpr float progress = 0.9f;
constexpr int patience = 2, most_rounds = 8;
//! The decisions take the noise to be so much larger, since a few dozen points do not average it
//! out. From 1.2 to 1.7 it leaves 0.3 dB less of LTE than 1 does.
constexpr float caution = 1.4f;
//! The share of each round's change that is taken.
constexpr float damping = 0.8f;
//! The estimate is not subtracted if the bins are e³ times likelier without it.
constexpr float absent = 3;
//! Nor unless the slot's are e⁵ times likelier with it. Fitting the channel to NB-IoT gains
//! about 2.
constexpr float present = 5;
//! Of the DMRS alone, for the data to be worth deciding.
constexpr float promising = 2;
//! The variance of a slot that is worth no second try.
constexpr float decided = 0.2f;
//! A slot counts as covered below this variance. A wrong allocation leaves 6/7.
constexpr float glimpsed = 0.7f;
//! Above this, subtracting gains under half a decibel.
constexpr float undecided = 0.9f;
//! TS 36.101's EVM for QPSK, 17.5 %.
constexpr float most_distortion = 0.03f;

// A phone of one PRB, which NB-IoT's 12 tones resemble in all but their phase.

//! The level from one slot to the next.
constexpr float same_phone = 2;
//! In radians a subcarrier. A delay within the prefix gives 0 to −0.44, and each cyclic shift 0.52.
constexpr float usual_turn = -0.22f, turn_range = 0.45f, same_turn = 0.38f;
//! In Hz: twice what a phone may be off at 1 GHz; and twice what NB-IoT may be.
constexpr double phone_cfo_hz = 200, device_cfo_hz = 400;
//! That of a misfit of 0.17, at which the turn is known to 0.07.
constexpr float clear_cost = 3;

// The noise in each window.

//! A typical phone's emissions against one of its PRBs: in the next PRB, in its image, and far off.
constexpr float next_mask = 5e-4f, image_mask = 5e-4f, far_mask = 2e-4f;
//! That phone's distortion in its own PRBs. Cleaner phones lower the mask with it.
constexpr float usual_distortion = 1e-3f;
//! The bound against the emissions of the quieter slots. At 6, four antennas lose twice as many
//! blocks at −37 dB, and 50 gains nothing. NB-IoT is taken to hide this share of it.
constexpr float mask_margin = 15, usual_share = 0.3f;
constexpr size_t fewest_slots = 8;
//! Emissions against the noise, below which they are not worth measuring: 0.8 dB.
constexpr float slight = 0.2f;
//! A quarter of a PRB against the quietest. The means of 21 cells differ so much in 3 %.
constexpr float quiet_quarter = 2.2f;
//! The ripple against the level: 0.43 with no DMRS, and 0.05 for one that is 13 dB above the noise.
constexpr float no_dmrs = 0.12f, clear_of_floor = 20;
//! A window against those around it. The means of 12 cells differ so much once in 200.
constexpr float lone_symbol = 3;

// Finding a PRB that is never empty.

//! A slot's ripple against its neighbours' that counts for nothing.
constexpr float usual_ripple = 1.2f;
//! The sum of the logarithms beyond that, which earns a PRB a subtraction; and how many may.
constexpr float suspicious = 2;
constexpr int most_suspects = 3;
//! The sum that needs no subtraction: twice the most that scheduled LTE alone reached in a block.
constexpr float plain_ripple = 7;
//! What is left in 12, 3 or 1 bins against what should be. Noise passes in under 10⁻⁴ of slots.
constexpr float stands_out[] = { 2.5f, 3.5f, 6 };
//! Of the expected power, in any direction: a phone's signature turns so much from PRB to PRB.
constexpr float least_mode = 0.003f;
//! A phone's image, carrier leakage and next PRB. With the above, they may reach TS 36.101's −25
//! dB.
constexpr float emitted = 0.0012f;
//! A PRB's ripple against its neighbours', where no phone is found. NB-IoT's sidelobes allow 20.
constexpr float lone_ripple = 6;

} // namespace gr::nbiot::lte::pusch::threshold
