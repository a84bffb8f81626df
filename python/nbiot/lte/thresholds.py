# SPDX-License-Identifier: GPL-3.0-or-later
"""The decision thresholds of the scheduler, of format 1 and of the search for identities.

Those within format 1's detector and synchroniser are in lib/dsp/lte/thresholds.h, and `format2` and
`nprach` keep their own. An LLR is in nats, and a code's score in bits; chance exceeds x with
probability at most exp(−x) or 2^−x. "Calibrated" means on the `baseline` study.
"""

from .._kernels import lte as kernels

# The detector's gates, as LLRs of a rise in power. Noise passes a gate of z²/2 as often as it
# exceeds z deviations. They only save time: the scan of a long single tone costs the most.
GATE = 3.0**2 / 2
LONG_TONE_GATE = 3.4**2 / 2
LOUD_GATE = 6.0**2 / 2
HOPPING_GATE = 1.5**2 / 2

# An LLR beyond any false alarm. Pilots above it are worth a record.
SURE_LLR = kernels.SURE_LLR
# An LLR: the prior against a start off the frame clock.
OFF_TIME_PENALTY = kernels.OFF_TIME_PENALTY
# An LLR: how far behind the likeliest end the true one may be.
END_SPAN = kernels.END_SPAN

# In bits, calibrated: the least score of a grant that is worth the turbo decoder, and the score
# from which a failure is a near miss and not a wrong guess.
LEAST_SCORE = 3.5
NEAR_MISS_SCORE = 12.0
# In bits: a grant this far behind the best is right once in 1,000 times.
SCORE_SPAN = 10.0
# In bits: no wrong grant reaches this on random data, so the rest need not be scored first.
CERTAIN_SCORE = 48.0
# In bits. A block must explain the soft bits by this much more than its own size. With the CRC's
# 24 bits, a false block then passes less than once in 2^24 decodings.
PROOF = 16.0
# In bits, beyond the block's size and the identities and grants that were possible. Random bits so
# give a new device less than once in 2^24 attempts. Two blocks that agree need less each: the
# second must hit one of at most 64 identities, which spares it 10 bits or more.
NEW_DEVICE_PROOF, TENTATIVE_PROOF = 24.0, 14.0
# In bits: a longer grant must explain this much more than a shorter one that begins alike.
LONGER_GRANT_MARGIN = 6.0

# An LLR by which a burst must be gone, or back, for a pause to be supposed.
PART_LLR = kernels.PART_LLR
# Attempts at decoding a failed burst together with what may be its other parts. Calibrated.
JOINED_ATTEMPTS = 8
# An SNR of 8 dB, at which every code decodes. A burst that fails above it waits out a long pause.
PATIENT_SNR = 6.3
# In bits: what a decoded block's bits must explain beyond a stop. One subframe of BPSK holds 12.
CONTINUATION_PROOF = 8.0
# A decoded burst has stopped where its bits' evidence falls by so many deviations, by chance once
# in 4,000 times. A fall to a sixth is that much over slots that hold so many bits of evidence.
STOP_DEVIATIONS, STOP_EVIDENCE = 3.5, 70.0

# An SNR of 3 dB, from which an unknown cell's DMRS is read. Below it no RNTI could be solved for.
BLIND_SNR = 2.0
# LLRs, less the logarithm of the hypotheses tried: the least of a DMRS that is read blind, and how
# far behind the best another is still tried. They only save time, since the block must decode.
BLIND_DMRS_LLR, BLIND_DMRS_SPAN = 3.0, 12.0
# The budget of such readings that find nothing new: its size, and its refill in a second; and the
# same once a block has decoded. At about 5 ms each they so take a fiftieth of a core.
BLIND_READINGS, LATER_BLIND_READINGS = (40, 4), (8, 1)
# By this factor, 12 dB, the least SNR has risen when that budget is empty.
BLIND_RESERVE = 16.0
# The most that a rise's kurtosis may be when that budget is empty, and when it is nearly full.
# Twelve tones at 6 dB have 1.57, and 1.7 behind the canceller.
BLIND_KURTOSIS = 1.7, 2.2

# An SNR of 6 dB, from which the first tier finds every burst in its first resource unit.
PROMPT_SNR = 4.0
# An SNR of 7 dB, 1 dB above that at which the seed solver names nine devices in ten.
SOLVED_SNR = 5.0
# An SNR of 9 dB: QPSK decisions are then wrong 0.2 % of the time, and cancel a burst by 20 dB.
HARD_DECISION_SNR = 8.0
# What subtracting a burst is taken to leave on its tones, and beside them: −15 and −40 dB. A
# commercial device's pulse shaping leaves about that.
CANCELLED_GAINS = 0.03, 1e-4

# Of each kind of run: the false alarms that raise its threshold by the whole margin, and those that
# are forgiven in a second. The margin is in nats, and leaves one false alarm in 50.
FALSE_ALARMS, FALSE_ALARMS_MARGIN = (12, 1), 4.0

# Attempts at decoding a candidate: the fewest, more for each nat above its threshold, and the most.
# Calibrated.
LEAST_ATTEMPTS, ATTEMPTS_A_NAT, MOST_ATTEMPTS = 6, 3, 40
# The most for a long run. A burst that needs one is so faint that its start is in doubt by about a
# tenth of the run, and each start is tried at three lengths.
ATTEMPTS_A_SLOT = 0.3
# A doubtful candidate is followed for so many times its run. A longer burst would have shown better
# in a longer run, and waiting for its end would hold the carrier up.
DOUBTFUL_RUNS = 4
# In attempts, for thorough searches of weak bursts: the budget, its refill in a second, and what a
# block that needed one earns. Fruitless ones so take a fiftieth of a core.
EFFORT = 300, 30, 200
# The attempts of a search that is not thorough.
FRUGAL_ATTEMPTS = 2
# HARQ's own such budget, in sums of two soft buffers. A search for one device's four transmissions
# has 900, and at 5 to 25 µs a sum the fruitless ones take a hundredth of a core.
HARQ_EFFORT = 6_000, 600, 6_000
# Searches beyond that, and their refill in a second, for strong bursts that are too short to be
# told from LTE's DMRS. A block's four transmissions need three.
SPARE_HARQ_SEARCHES = 3, 0.5
# The budget of attempts for candidates that do not decode: its size, and its refill in a second.
# At up to 0.5 ms an attempt, false alarms so take a tenth of a core at the most.
BUDGET, BUDGET_A_SECOND = 300, 200
# In attempts: how far sure candidates may overdraw it. They are other devices' bursts.
OVERDRAFT = 4000
# In sums of two soft buffers: the budget of HARQ's fruitless searches for
# spliced bursts, and its refill in a second. They so take a twenty-fifth of a core.
SPLICED_SUMS, SPLICED_SUMS_A_SECOND = 6_000, 4_000
