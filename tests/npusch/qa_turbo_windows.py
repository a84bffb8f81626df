# SPDX-License-Identifier: GPL-3.0-or-later
"""However a block is cut over the vector lanes, it decodes as one plain recursion would."""

import numpy as np
from gnuradio import gr_unittest
from vector_targets import each_target

from gnuradio.nbiot import npusch
from gnuradio.nbiot.npusch import turbo

SIZES = [*range(40, 512, 8), *range(512, 1024, 16), *range(1024, 2048, 32), *range(2048, 6145, 64)]


def received(rng, count, size, deviation, rate=None, version=0):
    """Blocks that end in their CRC, and their soft bits, which are 0 where none was sent."""
    payloads = rng.integers(0, 2, (count, size - 24), np.uint8)
    blocks = np.array([np.concatenate([bits, npusch.crc24a(bits)]) for bits in payloads])
    signs = 1.0 - 2 * np.array([turbo.encode(block) for block in blocks])
    sent = np.full(signs[0].size, rate is None)
    if rate:
        sent[npusch.rate_match_positions(size, round(size / rate), version)] = True
    noisy = signs + deviation * rng.standard_normal(signs.shape)
    return blocks, (noisy * sent.reshape(3, -1)).astype(np.float32)


def in_calls_of(count, soft, iterations):
    calls = [turbo.decode(soft[i : i + count], iterations) for i in range(0, len(soft), count)]
    return [np.concatenate(each) for each in zip(*calls, strict=True)]


def plain_posteriors(inputs, parities):
    """Max-log-MAP in floats through a whole trellis and its tail. Shapes (steps, blocks)."""
    state, shifted_in = np.ogrid[:8, :2]
    following = (2 * state + shifted_in) % 8
    input_zero = (shifted_in ^ state >> 1 ^ state >> 2) & 1 == 0
    parity_zero = (shifted_in ^ state ^ state >> 2) & 1 == 0
    branches = inputs[..., None, None] * input_zero + parities[..., None, None] * parity_zero
    alphas = np.full((len(inputs) + 1, inputs.shape[1], 8), -np.inf)
    alphas[0, :, 0] = 0
    betas = alphas[::-1].copy()
    for k, branch in enumerate(branches):
        alphas[k + 1] = (alphas[k][..., None] + branch).reshape(-1, 2, 8).max(axis=1)
    for k in reversed(range(len(inputs))):
        betas[k] = (branches[k] + betas[k + 1][:, following]).max(axis=2)
    paths = alphas[:-1, ..., None] + branches + betas[1:][..., following]
    return paths[..., input_zero].max(axis=2) - paths[..., ~input_zero].max(axis=2)


def plain_decode(soft, f1, f2, iterations):
    size = soft.shape[2] - 4
    order = (f1 * np.arange(size) + f2 * np.arange(size) ** 2) % size
    mean = abs(soft).sum(axis=(1, 2), dtype=float) / np.count_nonzero(soft, axis=(1, 2))
    scaled = np.clip(soft * (64 / mean[:, None, None]).astype(np.float32), -767, 767)
    levels = np.trunc(scaled + np.copysign(np.float32(0.5), scaled)).T
    tails = levels[size:].reshape(2, 3, 2, -1)
    prior, posterior = np.zeros((2, size, len(soft)))
    for _ in range(iterations):
        for encoder, read in enumerate([np.arange(size), order]):
            inputs = (levels[:size, 0] + prior)[read]
            posterior[read] = plain_posteriors(
                np.vstack([inputs, tails[encoder, :, 0]]),
                np.vstack([levels[:size, 1 + encoder], tails[encoder, :, 1]]),
            )[:size]
            extrinsic = posterior[read] - inputs
            prior[read] = np.clip(extrinsic - (extrinsic + 2) // 4, -1535, 1535)
    return posterior.T < 0


class qa_turbo_windows(gr_unittest.TestCase):
    def test_every_cut_on_every_target_equals_the_plain_recursion(self):
        rng = np.random.default_rng(1)
        for size, f1, f2 in [(40, 3, 10), (104, 7, 26), (208, 27, 52), (1024, 31, 64)]:
            # Survivors merge slowly where the parity is sparse, and never in an erased block.
            kinds = [(1.3, None, 0), (0.1, None, 0), (0.6, 0.93, 0), (0.6, 0.65, 2), (0.1, 0.8, 2)]
            soft = np.concatenate([received(rng, 3, size, *kind)[1] for kind in kinds])
            # A run of values at the limit strains the 16 bits.
            loud = received(rng, 4, size, 0.5)[1]
            loud[:, :, : size // 16] *= 1e3
            soft = np.concatenate([soft, loud])
            expected = plain_decode(soft, f1, f2, iterations=4)
            for target in each_target(self):
                for count in (1, 2, 3, 8, 19):
                    calls = np.split(soft, range(count, len(soft), count))
                    bits = np.concatenate([turbo.decode(call, 4, False)[0] for call in calls])
                    np.testing.assert_array_equal(bits, expected, f"{size} {target} {count}")

    def test_every_size_decodes_alone_as_in_a_batch_and_its_crc_tells(self):
        rng = np.random.default_rng(2)
        self.assertEqual(len(SIZES), 188)
        for size in SIZES:
            sent, good = received(rng, 2, size, 0.8)
            soft = np.concatenate([good, received(rng, 2, size, 2.0)[1]])
            for _ in each_target(self):
                alone, together = in_calls_of(1, soft, 3), in_calls_of(4, soft, 3)
                np.testing.assert_array_equal(alone[0], together[0])
                np.testing.assert_array_equal(alone[0][:2], sent)
                self.assertEqual([*alone[1], *together[1]], [True, True, False, False] * 2)

    def test_the_crc_sees_every_bit_of_every_window(self):
        for size in (40, 208, 528):
            (block,), _ = received(np.random.default_rng(3), 1, size, 0)
            wrong = block ^ np.eye(size, dtype=np.uint8)
            soft = 1 - 2 * np.array([turbo.encode(each) for each in wrong], np.float32)
            bits, crc_ok = in_calls_of(1, soft, 1)
            np.testing.assert_array_equal(bits, wrong)
            self.assertFalse(crc_ok.any())
