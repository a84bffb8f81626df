# SPDX-License-Identifier: GPL-3.0-or-later
"""The subtraction's stages, on grids that are built here from TS 36.211's formulas."""

import numpy as np
from gnuradio import gr_unittest
from lte_signals import error_db, noise

from gnuradio.nbiot._kernels import pusch
from gnuradio.nbiot.lte.scene.lte_tables import PUSCH_WIDTHS
from gnuradio.nbiot.lte.scene.reference_signals import base_sequence, zadoff_chu


def constellation(levels):
    axis = np.arange(1 - levels, levels, 2)
    points = np.add.outer(axis, 1j * axis).ravel()
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


def sequence(prbs, group, number=0):
    if not number:
        return base_sequence(group, 12 * prbs)
    prime = max(n for n in range(2, 12 * prbs) if all(n % factor for factor in range(2, n)))
    ratio = prime * (group + 1) / 31
    return zadoff_chu(int(ratio + 0.5) + (-1) ** int(2 * ratio), prime, 12 * prbs)


class qa_pusch_kernels(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(12)

    def phone(self, first, prbs, levels=2, group=4, number=0, antennas=1, slots=2, carrier=25):
        """With an echo, cyclic shifts and a frequency error: (antennas, symbols, subcarriers)."""
        rng, n = self.rng, np.arange(12 * prbs)
        sent = np.fft.fft(rng.choice(constellation(levels), (7 * slots, n.size)), norm="ortho")
        shifts = rng.integers(12) + 5 * np.arange(slots)
        sent[3::7] = sequence(prbs, group, number) * np.exp(2j * np.pi * np.outer(shifts, n) / 12)
        sent *= np.exp(1j * rng.uniform(-0.04, 0.04) * np.arange(7 * slots))[:, None]
        taps = np.exp(2j * np.pi * rng.random((antennas, 2))) * [1, 0.3]
        channel = taps @ np.exp(-2j * np.pi * 15e3 * np.outer([2e-6, 2.3e-6], n))
        grid = np.zeros((antennas, 7 * slots, 12 * carrier), np.complex64)
        grid[..., 12 * first : 12 * (first + prbs)] = channel[:, None] * sent
        return grid

    def heard(self, lte, prb, nbiot_db=-15, tones=12):
        """Gaussian values stand for NB-IoT off LTE's timing. The noise is at −35 dB."""
        grid = lte + noise(self.rng, lte.size, 10**-3.5).reshape(lte.shape)
        values = noise(self.rng, lte.shape[1] * tones, 10 ** (nbiot_db / 10))
        grid[..., 12 * prb : 12 * prb + tones] += values.reshape(-1, tones)
        return grid

    def left_db(self, lte, prb, **nbiot):
        bins, _ = pusch.estimate(self.heard(lte, prb, **nbiot), prb)
        return error_db(bins.swapaxes(0, 1), lte[..., 12 * prb : 12 * prb + 12])

    def test_base_sequences_are_the_standards(self):
        for prbs in PUSCH_WIDTHS:
            for group in range(30):
                for number in range(1 + (prbs >= 6)):
                    own = pusch.base_sequence(prbs, group, number)
                    np.testing.assert_allclose(own, sequence(prbs, group, number), atol=1e-5)

    def test_soft_decisions_are_the_posterior_over_all_points(self):
        for levels, variance in (2, 0.5), (2, 0.01), (4, 0.05), (8, 0.01), (16, 0.002):
            points = constellation(levels)
            seen = (self.rng.choice(points, 240) + noise(self.rng, 240, variance)).astype("c8")
            weights = np.exp(-(np.abs(seen[:, None] - points) ** 2) / variance)
            weights /= weights.sum(axis=1, keepdims=True)
            expected = weights @ points
            means, posterior = pusch.soft_decide(seen, levels, variance)
            np.testing.assert_allclose(means, expected, atol=1e-3)
            spread = np.mean(weights @ np.abs(points) ** 2 - np.abs(expected) ** 2)
            self.assertAlmostEqual(posterior, spread, delta=0.02 * spread + 1e-6)

    def test_every_width_is_found_between_two_other_phones(self):
        for index, prbs in enumerate(PUSCH_WIDTHS):
            group, number = 7 * index % 30, int(prbs >= 6 and index % 2)
            cell = {"group": group, "carrier": 110}
            lte = self.phone(4, prbs, number=number, **cell)
            lte += self.phone(0, 4, **cell) + self.phone(4 + prbs, 3, **cell)
            for prb in 4, 4 + prbs // 2, 3 + prbs:
                found = pusch.allocations(self.heard(lte, prb), prb)
                self.assertEqual(found, [(at, 4, prbs, group, number) for at in (0, 7)])

    def test_slots_are_found_wherever_the_grid_begins(self):
        lte = self.phone(3, 8, slots=4)
        for skipped in range(1, 8):
            found = pusch.allocations(self.heard(lte[:, skipped:], 5), 5)
            self.assertEqual([each[0] + skipped for each in found], [7, 14, 21])

    def test_each_modulation_is_taken_well_below_nbiot(self):
        for levels, prbs, nbiot_db, tones, most_db in (
            (2, 3, -5, 12, -15),
            (2, 20, -3, 12, -15),
            (4, 3, -18, 12, -28),
            (4, 12, -3, 3, -18),
            (8, 16, -20, 12, -30),
            (16, 10, -35, 12, -35),
            (2, 2, -10, 12, -20),
            (4, 1, -25, 3, -33),
        ):
            for antennas in 1, 3:
                lte = self.phone(5, prbs, levels, antennas=antennas, slots=6)
                left_db = self.left_db(lte, 5 + prbs // 2, nbiot_db=nbiot_db, tones=tones)
                self.assertLess(left_db, most_db, (levels, prbs, antennas))

    def test_what_cannot_be_decided_is_no_worse_and_its_variance_is_true(self):
        for levels in 4, 8, 16:
            lte = self.phone(5, 3, levels, slots=40)
            bins, variances = pusch.estimate(self.heard(lte, 6, nbiot_db=-3), 6)
            left_db = error_db(bins[:, 0], lte[0, :, 72:84])
            self.assertLess(left_db, -2)
            errors = np.mean(np.abs(bins[:, 0] - lte[0, :, 72:84]) ** 2, axis=1)
            ratios = errors / np.mean(np.abs(lte[0, :, 72:84]) ** 2) / variances
            self.assertAlmostEqual(np.log10(np.nanmedian(ratios)), 0, delta=0.3)

    def test_nothing_is_taken_from_an_empty_prb(self):
        lte = self.phone(0, 8, slots=20) + self.phone(9, 15, slots=20)
        for nbiot_db in -30, -10, 0, 10:
            bins, _ = pusch.estimate(self.heard(lte, 8, nbiot_db), 8)
            self.assertLess(np.mean(np.abs(bins) ** 2), 0.01 * 10 ** (nbiot_db / 10), nbiot_db)

    def test_an_empty_last_symbol_or_srs_spoils_no_other(self):
        lte = self.phone(2, 9, 4, slots=4)
        lte[:, 13::14] = 0
        grid = self.heard(lte, 6, -20)
        grid[0, 27, 48:240:2] += 2 * sequence(8, 3)
        bins, variances = pusch.estimate(grid, 6)
        self.assertLess(error_db(bins[:27, 0], lte[0, :27, 72:84]), -30)
        self.assertEqual((variances[13], np.abs(bins[13]).max()), (0, 0))
        self.assertGreater(variances[27], 0.5)

    def test_a_dead_antenna_and_any_scale_do_no_harm(self):
        lte = self.phone(4, 6, 4, antennas=3)
        grid = self.heard(lte, 5, -20)
        for gains in (1, 0, 1), (1e-3, 1e-3, 1e-3), (1e4, 1e2, 1):
            bins, _ = pusch.estimate(grid * np.array(gains, "f4")[:, None, None], 5)
            self.assertLess(error_db(bins[:, 2] / gains[2], lte[2, :, 60:72]), -30, gains)
        self.assertFalse(pusch.estimate(0 * grid, 5)[0].any())


if __name__ == "__main__":
    gr_unittest.run(qa_pusch_kernels)
