# SPDX-License-Identifier: GPL-3.0-or-later
"""NPRACH's decision thresholds. Chance exceeds an LLR of x nats with probability exp(−x)."""

import math

# The LLR of four tones from which a repetition is followed. It only saves time: noise passes about
# once in 15 seconds.
SEED_LLR = 13.5
# Rice's count of the peaks in a second of noise: 3,750 starts, 4 patterns, 3 ways to tie phase to
# frequency (two for format 0), and 560,000 peaks over 280 kHz and 267 µs of delay.
_PEAKS_A_SECOND = 3750 * 4 * 3 * 5.6e5
# The LLR of a preamble, for one false one in a day of noise.
PREAMBLE_LLR = math.log(_PEAKS_A_SECOND * 86_400)
# The same count for one preamble of a known occasion, for each of its groups.
PEAKS_A_GROUP = 250
# What a transmitter's IQ image, its distortion and the other preambles' leakage stay below: −23 dB.
IMAGE_GAIN = 1 / 200
# What LTE's FFT windows spread of a preamble into the next PRB stays below: −9 dB.
LEAKAGE_GAIN = 1 / 8
