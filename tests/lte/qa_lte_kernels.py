# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte search's kernels against plain dense versions."""

from itertools import product

import numpy as np
from gnuradio import gr_unittest
from lte_signals import error_db, noise
from vector_targets import each_target

from gnuradio.nbiot import Cell, Grant, npusch
from gnuradio.nbiot._kernels import lte as kernels
from gnuradio.nbiot.npusch import codeword

SHAPES = [(True, 1, 30), (False, 1, 2), (False, 3, 9), (False, 6, 0), (False, 12, 0)]


def grant_and_layout(narrow, tones, subcarrier, start, slots, cfo=0.0):
    grant = Grant(spacing_hz=3750 if narrow else 15000, tones=tones, subcarrier=subcarrier)
    lowest = grant.numerology.frequency_hz(subcarrier) / 480e3
    return grant, kernels.SymbolLayout(start, slots, narrow, tones, lowest, cfo)


def symbol_waveform(grant, start, cfo, symbol, tone, times):
    """TS 36.211, 10.1.5, at any times in samples of 480 ksps."""
    numerology = grant.numerology
    slot, index = divmod(symbol, 7)
    useful = start + (slot * numerology.slot_samples + numerology.symbol_starts[index]) / 4
    inside = times - useful
    silence = slot * (numerology.slot_samples - numerology.symbol_starts[6] - numerology.fft_size)
    elapsed = times - start - silence / 4 if grant.tones == 1 else inside
    turns = numerology.frequency_hz(grant.subcarrier + tone) / 480e3 * elapsed
    lasts = (inside >= -numerology.prefixes[index] / 4) & (inside < numerology.fft_size / 4)
    return lasts * np.exp(2j * np.pi * (turns + cfo * (times - start)))


def dense_w(grant, start, cfo, symbols, windows):
    """Rows are (window, bin), and columns (symbol, tone)."""
    fine = (np.arange(32 * 16) + 0.5) / 16
    times = windows[:, :1] + fine
    bins = np.exp(-2j * np.pi * np.outer(fine, windows[0, 1] + np.arange(12) / 32)) / len(fine)
    columns = [
        (symbol_waveform(grant, start, cfo, symbol, tone, times) @ bins).ravel()
        for symbol, tone in product(symbols, range(grant.tones))
    ]
    return np.transpose(columns)


def samples_of(bins, windows, count):
    samples = np.zeros(count, complex)
    for (opens, lowest), values in zip(windows, bins.reshape(-1, 12), strict=True):
        places = int(np.ceil(opens)) + np.arange(32)
        samples[places] = (
            np.exp(2j * np.pi * np.outer(places - opens, lowest + np.arange(12) / 32)) @ values
        )
    return samples


def constituent_gain(inputs, parities):
    """log2 of the mean likelihood of one encoder's words, given tanh(LLR/2) of each bit."""
    weights, bits = {(0, 0, 0): 1.0}, 0.0
    for own, parity in zip(inputs, parities, strict=True):
        after = {}
        for ((a1, a2, a3), weight), bit in product(weights.items(), (0, 1)):
            a0 = bit ^ a2 ^ a3
            factor = (1 + own * (-1) ** bit) / 2 * (1 + parity * (-1) ** (a0 ^ a1 ^ a3))
            after[a0, a1, a2] = after.get((a0, a1, a2), 0) + weight * factor
        total = sum(after.values())
        weights, bits = {state: w / total for state, w in after.items()}, bits + np.log2(total)
    return bits


class qa_lte_kernels(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(4)

    def test_demodulate_reads_the_transmitter(self):
        for shape in SHAPES:
            grant, layout = grant_and_layout(*shape, 0.0, 2)
            payload = self.rng.bytes(grant.tbs // 8)
            grid = npusch.resource_grid(npusch.encode(payload, grant, 0), grant, Cell())[:14]
            seen = kernels.demodulate(npusch.waveform(payload, grant, Cell())[::4], layout)
            if grant.tones == 1:
                grid = grid * np.exp(0.25j * np.pi * (np.arange(14) % 2))[:, None]
                grid *= np.exp(1j * np.angle(np.vdot(grid, seen)))
            self.assertLess(error_db(seen, grid), -100 if grant.tones > 1 else -30, shape)

    def test_modulate_is_undone_by_demodulate(self):
        for shape in SHAPES:
            grant, layout = grant_and_layout(*shape, 10.3, 2, 0.002)
            values = noise(self.rng, 14 * grant.tones).reshape(14, -1)
            seen = kernels.demodulate(kernels.modulate(layout, values, 2000), layout)
            self.assertLess(error_db(seen, values), -100 if grant.tones > 1 else -35, shape)

    def test_every_vector_target_modulates_and_demodulates_alike(self):
        for shape in SHAPES:
            grant, layout = grant_and_layout(*shape, 10.3, 2, 0.002)
            values, samples = noise(self.rng, 14 * grant.tones), noise(self.rng, 2000)
            *vectors, scalar = [
                np.append(
                    kernels.modulate(layout, values.reshape(14, -1), 2000),
                    kernels.demodulate(samples, layout),
                )
                for _ in each_target(self)
            ]
            for result in vectors:
                np.testing.assert_allclose(result, scalar, atol=1e-5)

    def test_the_empty_bins_match_a_dense_model(self):
        for shape in SHAPES:
            start, cfo, count = 200.5, 0.001, 1500 if shape[0] else 700
            grant, layout = grant_and_layout(*shape, start, 1, cfo)
            opens = np.arange(3.25, count - 40, 34.25)
            windows = np.column_stack([opens, np.full(len(opens), -5.5 / 32 + 3e-4)])
            w, tones = dense_w(grant, start, cfo, range(-1, 8), windows), grant.tones
            values = noise(self.rng, 7 * tones).reshape(7, -1)
            expected = samples_of(w[:, tones:-tones] @ values.ravel(), windows, count)
            for _ in each_target(self):
                sent = kernels.modulate_through(windows, layout, values, count)
                self.assertLess(error_db(sent, expected), -60)

            # The MMSE estimate of each pre-DFT symbol, with its own prior taken out again.
            w = w @ np.kron(np.eye(9), np.fft.fft(np.eye(tones), norm="ortho"))
            mean, prior = values / 2, self.rng.uniform(0.3, 1, values.shape)
            bins, variances = (
                noise(self.rng, len(w)),
                np.pad(prior.ravel(), tones, constant_values=2),
            )
            precisions = self.rng.uniform(0.1, 2, len(windows))
            weighted = w.conj().T * precisions.repeat(12)
            covariance = np.linalg.inv(weighted @ w / 0.1 + np.diag(1 / variances))
            step = covariance @ weighted @ (bins - w[:, tones:-tones] @ mean.ravel()) / 0.1
            after = np.diag(covariance).real
            bias, own = 1 - after / variances, np.s_[tones:-tones]
            weights = precisions[np.searchsorted(opens, np.arange(count), "right") - 1]
            samples = samples_of(bins, windows, count) * weights
            for _ in each_target(self):
                points, variance = kernels.equalise(
                    samples, weights, windows, layout, mean, prior, 2, 0.1
                )
                unbiased = mean.ravel() + (step / bias)[own]
                self.assertLess(error_db(points.ravel(), unbiased), -50, shape)
                self.assertLess(error_db(variance.ravel(), (after / bias)[own]), -50, shape)

    def test_the_pilot_scan_matches_a_plain_search(self):
        for slots, step, as_share in (
            (2, 2, False),
            (4, 1, True),
            (8, 16, False),
            (16, 8, True),
            (64, 4, False),
            (128, 8, True),
        ):
            branches = 1 + slots % 3
            samples = noise(self.rng, branches * (240 * slots + 90)).reshape(branches, -1)
            waveform = noise(self.rng, 34)
            weights = np.exp(2j * np.pi * self.rng.random(slots))
            timings = step * np.arange(-(-240 // step // 8) * 8)
            places = 240 * np.arange(slots)[:, None] + timings
            matched = np.array([np.correlate(each, waveform)[places] for each in samples])
            spectra = np.fft.fft(matched * weights[:, None], 2 * slots, axis=1)
            powers = np.sum(np.abs(spectra) ** 2, axis=0)
            powers /= slots * np.sum(np.abs(matched) ** 2, axis=(0, 1)) if as_share else 1
            turn, timing = np.unravel_index(powers.argmax(), powers.shape)
            for target in each_target(self):
                found = kernels.scan_pilots(samples, waveform, weights, 240, step, as_share)
                np.testing.assert_allclose(
                    found, (powers.max(), timings[timing], turn / 2 / slots), 1e-4, err_msg=target
                )

    def test_smoothing_averages_a_steady_channel_and_follows_a_moving_one(self):
        slots, tones = np.mgrid[:64, :12]
        moving = np.exp(2j * np.pi * (slots / 50 + tones / 40))
        for channel, gain_db in ((np.ones_like(moving), 20), (moving, 7)):
            smoothed, error = kernels.smooth(channel + noise(self.rng, 768, 0.05).reshape(64, 12))
            self.assertLess(error_db(smoothed, channel), -13 - gain_db)
            self.assertAlmostEqual(error, 0.055, delta=0.01)

    def test_code_scores_match_a_plain_trellis(self):
        grant = Grant(tones=1, mcs=2, repetitions=4)
        size, signs = grant.tbs + 24, self.rng.choice([-1.0, 1.0], (grant.coded_bits, 20))
        positions = np.tile(codeword.positions(grant), (2, 1))
        sequences = self.rng.integers(20, size=(4, 20))
        soft = self.rng.normal(0, 0.7, positions.shape)
        order = (7 * np.arange(size) + 12 * np.arange(size) ** 2) % size
        expected = []
        for phase in range(20):
            plain = (soft * signs[:, sequences[:, phase]].T).ravel()
            streams = np.bincount(positions.ravel(), plain, 3 * (size + 4))
            copies = np.log2(np.cosh(streams / 2)).sum() - np.log2(np.cosh(plain / 2)).sum()
            own, first, second = np.tanh(streams / 2).reshape(3, -1)[:, :size]
            expected.append(
                copies + constituent_gain(own, first) + constituent_gain(own[order], second)
            )
        codes = kernels.Codes(grant.coded_bits, [(size, positions[:2])])
        scrambling = (signs < 0) @ (1 << np.arange(20))
        for target in each_target(self):
            ranked = codes.likeliest(soft, scrambling, sequences, 20, -np.inf, np.inf)
            scores, _, phases = map(np.array, zip(*ranked, strict=True))
            self.assertEqual(sorted(phases), list(range(20)))
            self.assertEqual(list(scores), sorted(scores, reverse=True))
            np.testing.assert_allclose(scores, np.take(expected, phases), atol=0.1, err_msg=target)
            self.assertEqual(
                codes.likeliest(soft, scrambling, sequences, 20, scores[2], 99), ranked[:3]
            )
            fewer = [each for each in ranked if each[2] < 9]
            self.assertEqual(codes.likeliest(soft, scrambling, sequences, 9, -99, 99), fewer)

    def test_the_codeword_llr_matches_its_formula(self):
        bits, soft = self.rng.integers(2, size=1000), self.rng.normal(0, 5, 1000)
        expected = np.log2(1 + 0.99 * np.tanh(np.where(bits, -soft, soft) / 2)).sum()
        self.assertAlmostEqual(kernels.codeword_llr(bits, soft), expected, delta=0.2)

    def test_the_bindings_refuse_bad_shapes_and_ranges(self):
        _, layout = grant_and_layout(False, 3, 0, 0.0, 1)
        samples, grid, ones = np.zeros(300), np.zeros((7, 3)), np.ones((7, 3))
        windows, weights = np.array([[0.0, 0.0], [34.0, 0.0]]), np.ones(300)
        soft, scrambling, sequences = np.zeros((1, 96)), np.zeros(96), np.zeros((1, 20))
        codes, limits = kernels.Codes(96, [(40, np.zeros((2, 96)))]), (20, 0, 48)
        calls = [
            (kernels.SymbolLayout, np.nan, 1, False, 3, 0, 0),
            (kernels.SymbolLayout, 0, 1, True, 3, 0, 0),
            (kernels.demodulate, grid, layout),
            (kernels.modulate, layout, grid[1:], 300),
            (kernels.modulate, layout, grid, -1),
            (kernels.modulate_through, windows[::-1], layout, grid, 300),
            (kernels.equalise, samples, weights, windows[:, :1], layout, grid, ones, 1, 1),
            (kernels.equalise, samples, weights, windows, layout, grid, grid, 1, 1),
            (kernels.equalise, samples, weights[1:], windows, layout, grid, ones, 1, 1),
            (kernels.scan_pilots, [samples], samples, np.ones(3), 240, 8, False),
            (kernels.scan_pilots, [samples], samples, np.ones(2), 240, 0, False),
            (kernels.smooth, np.ones((4, 13))),
            (kernels.Codes, 96, [(40, np.full((2, 96), 132))]),
            (kernels.Codes, 96, [(41, np.zeros((2, 96)))]),
            (codes.likeliest, soft[:, 1:], scrambling, sequences, *limits),
            (codes.likeliest, soft + np.nan, scrambling, sequences, *limits),
            (codes.likeliest, soft, scrambling[1:], sequences, *limits),
            (codes.likeliest, soft, scrambling, sequences + 20, *limits),
            (kernels.codeword_llr, np.zeros(3), np.zeros(4)),
        ]
        for function, *arguments in calls:
            with self.assertRaises(ValueError, msg=str(function)):
                function(*arguments)
