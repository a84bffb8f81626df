# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte search's kernels against plain dense versions."""

from itertools import product

import numpy as np
from gnuradio import gr_unittest
from lte_signals import error_db, noise
from vector_targets import each_target

from gnuradio.nbiot import Cell, Grant, npusch
from gnuradio.nbiot._kernels import lte as kernels
from gnuradio.nbiot.lte.allocation import band_plan
from gnuradio.nbiot.lte.settings import Wanted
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

            # The MMSE estimate of each chip, with its own prior taken out again.
            w = w @ np.kron(np.eye(9), np.fft.fft(np.eye(tones), norm="ortho"))
            mean, prior = values / 2, self.rng.uniform(0.3, 1, values.shape)
            bins, doubt = noise(self.rng, len(w)), np.pad(prior.ravel(), tones, constant_values=2)
            covariance = np.linalg.inv(w.conj().T @ w / 0.1 + np.diag(1 / doubt))
            step = covariance @ w.conj().T @ (bins - w[:, tones:-tones] @ mean.ravel()) / 0.1
            after = np.diag(covariance).real
            bias, own = 1 - after / doubt, np.s_[tones:-tones]
            samples = samples_of(bins, windows, count)
            for _ in each_target(self):
                chips, variance = kernels.equalise(samples, windows, layout, mean, prior, 2, 0.1)
                unbiased = mean.ravel() + (step / bias)[own]
                self.assertLess(error_db(chips.ravel(), unbiased), -50, shape)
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
            samples, waveform = noise(self.rng, 240 * slots + 90), noise(self.rng, 34)
            weights = np.exp(2j * np.pi * self.rng.random(slots))
            timings = step * np.arange(-(-240 // step // 8) * 8)
            matched = np.correlate(samples, waveform)[240 * np.arange(slots)[:, None] + timings]
            powers = np.abs(np.fft.fft(matched * weights[:, None], 2 * slots, axis=0)) ** 2
            powers /= slots * np.sum(np.abs(matched) ** 2, axis=0) if as_share else 1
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
        flips = (signs < 0) @ (1 << np.arange(20))
        for target in each_target(self):
            ranked = codes.likeliest(soft, flips, sequences, 20, -np.inf, np.inf, 20)
            scores, _, phases = map(np.array, zip(*ranked, strict=True))
            self.assertEqual(sorted(phases), list(range(20)))
            self.assertEqual(list(scores), sorted(scores, reverse=True))
            np.testing.assert_allclose(scores, np.take(expected, phases), atol=0.1, err_msg=target)
            for limits in (scores[2], np.inf, 20), (-99, scores[0] - scores[2:4].mean(), 20):
                self.assertEqual(codes.likeliest(soft, flips, sequences, 20, *limits), ranked[:3])
            fewer = [each for each in ranked if each[2] < 9][:4]
            self.assertEqual(codes.likeliest(soft, flips, sequences, 9, -99, 99, 4), fewer)

    def test_support_matches_its_formula(self):
        bits, soft = self.rng.integers(2, size=1000), self.rng.normal(0, 5, 1000)
        expected = np.log2(1 + 0.99 * np.tanh(np.where(bits, -soft, soft) / 2)).sum()
        self.assertAlmostEqual(kernels.support(bits, soft), expected, delta=0.2)

    def test_the_levels_match_a_plain_dft_and_follow_a_subtraction(self):
        grant = Grant(tones=3, subcarrier=3, resource_units=3)
        payload = self.rng.bytes(grant.tbs // 8)
        samples = noise(self.rng, 240 * 200, 0.01)
        burst = npusch.waveform(payload, grant, Cell())[::4]
        samples[240 * 50 :][: len(burst)] += burst
        distances = np.fft.fftfreq(240, 1 / 480e3) - 15e3 * (np.arange(12)[:, None] - 5.5)
        filters = np.sinc(distances / 14e3) ** 2 * (np.abs(distances) <= 0.8 * 14e3)
        powers = np.abs(np.fft.fft(samples.reshape(-1, 240))) ** 2 / 240
        expected = powers @ (filters / filters.sum(axis=1, keepdims=True)).T
        carrier = kernels.Carrier(band_plan(Wanted(Cell(), (1,), npusch.GrantHint())), 0)
        carrier.append(samples, None)
        carrier.close()
        for end in 3, 64, 70, 200:
            np.testing.assert_allclose(carrier.levels(0, end, 1), expected[:end], 1e-3)
        np.testing.assert_allclose(carrier.levels(-90, 310, 400), [expected.sum(0) / 400], 1e-3)
        self.assertAlmostEqual(carrier.loudest(40, 140), expected[40:140].mean(0).max(), 3)

        detection = carrier.find(kernels.Stage.SEVERAL_TONES, 0, 60)[0]
        track = kernels.Track(carrier, carrier.acquire(detection, 0, 2)[0])
        track.subtract(npusch.encode(payload, grant, 0).reshape(grant.slots, -1))
        after, untouched = carrier.levels(0, 200, 1), np.r_[:49, 75:200]
        np.testing.assert_allclose(after[untouched], expected[untouched], 1e-3)
        self.assertLess(after[50:74].mean(), expected[50:74].mean() / 30)

    def test_the_plain_stage_finds_each_clear_burst_and_nothing_else(self):
        shapes = {20.3: (3, 6), 50.0: (6, 0), 70.6: (12, 0), 100.0: (1, 5), 140.0: (6, 6)}
        samples = noise(self.rng, 240 * 200, 32 / 30)
        for slot, (tones, subcarrier) in shapes.items():
            grant = Grant(tones=tones, subcarrier=subcarrier, resource_units=2)
            burst = npusch.waveform(self.rng.bytes(grant.tbs // 8), grant, Cell())[::4]
            samples[round(240 * slot) :][: len(burst)] += burst / (6 if slot == 140 else 1)
        carrier = kernels.Carrier(band_plan(Wanted(Cell(), (1,), npusch.GrantHint())), 0)
        carrier.append(samples, None)
        carrier.close()
        found = carrier.find(kernels.Stage.PLAIN, 0, 200)
        found.sort(key=lambda each: each.score)
        best = {each.sync.allocation[1:]: each.sync.start / 240 for each in found}
        self.assertEqual(set(best), {(3, 6), (6, 0), (12, 0)})
        for slot, shape in list(shapes.items())[:3]:
            self.assertIn(round(best[shape] - slot, 1), (0, 1))

    def test_the_bindings_refuse_bad_shapes_and_ranges(self):
        _, layout = grant_and_layout(False, 3, 0, 0.0, 1)
        samples, grid, ones = np.zeros(300), np.zeros((7, 3)), np.ones((7, 3))
        windows = np.array([[0.0, 0.0], [34.0, 0.0]])
        plan = band_plan(Wanted(Cell(), (1,), npusch.GrantHint()))
        carrier = kernels.Carrier(plan, 0)
        carrier.append(np.pad(npusch.waveform(b"payload", Grant(), Cell())[::4], 99), None)
        with self.assertRaises(kernels.StarvedError):
            carrier.find(kernels.Stage.SEVERAL_TONES, 0, 9)
        carrier.close()
        detection = carrier.find(kernels.Stage.SEVERAL_TONES, 0, 9)[0]
        track = kernels.Track(carrier, detection.sync)
        soft, flips, sequences = np.zeros((1, 96)), np.zeros(96), np.zeros((1, 20))
        codes, limits = kernels.Codes(96, [(40, np.zeros((2, 96)))]), (20, 0, 0, 1)
        calls = [
            (kernels.SymbolLayout, np.nan, 1, False, 3, 0, 0),
            (kernels.SymbolLayout, 0, 1, True, 3, 0, 0),
            (kernels.demodulate, grid, layout),
            (kernels.modulate, layout, grid[1:], 300),
            (kernels.modulate, layout, grid, -1),
            (kernels.modulate_through, windows[::-1], layout, grid, 300),
            (kernels.equalise, samples, windows[:, :1], layout, grid, ones, 1, 1),
            (kernels.equalise, samples, windows, layout, grid, grid, 1, 1),
            (kernels.scan_pilots, samples, samples, np.ones(3), 240, 8, False),
            (kernels.scan_pilots, samples, samples, np.ones(2), 240, 0, False),
            (kernels.smooth, np.ones((4, 13))),
            (kernels.Codes, 96, [(40, np.full((2, 96), 132))]),
            (kernels.Codes, 96, [(41, np.zeros((2, 96)))]),
            (codes.likeliest, soft, flips, sequences + 20, *limits),
            (codes.likeliest, soft, flips[1:], sequences, *limits),
            (kernels.support, flips[1:], soft),
            (kernels.Dmrs, np.ones((1, 1, 2))),
            (kernels.BandPlan, [(False, 10, kernels.Dmrs(np.ones((1, 1, 3))))], 0),
            (kernels.BandPlan, [(False, 0, None)], 0),
            (kernels.Carrier, None, 0),
            (kernels.Track, None, detection.sync),
            (carrier.append, np.full(3, np.nan), None),
            (carrier.append, samples, windows),
            (carrier.find, kernels.Stage.WEAK, 5, 0),
            (carrier.levels, 0, 9, 0),
            (carrier.loudest, 3, 3),
            (carrier.acquire, detection, np.nan, 0),
            (track.evidence, 0),
            (track.soft_bits, 10**6, 1),
            (track.subtract, np.zeros((2, 5))),
        ]
        for function, *arguments in calls:
            with self.assertRaises(ValueError, msg=function.__name__):
                function(*arguments)
