# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's pauses for NPRACH and the uplink gap, and its silent symbols for SRS."""

from dataclasses import replace

import numpy as np
import outside_data
from gnuradio import gr_unittest

from gnuradio.nbiot import Cell, Grant, InputError, LteScene, npusch, simulate
from gnuradio.nbiot.npusch import NprachResource

MS = 1920
CELL, HOPPING = Cell(77), Cell(77, group_hopping=True)


def sent(grant, *nprach, cell=CELL, srs_config=None):
    """The subframes from the grant's start, shape (n, 1920)."""
    payload = np.random.default_rng(0).bytes(grant.tbs // 8)
    return npusch.waveform(payload, grant, cell, 1, nprach, srs_config).reshape(-1, MS)


def busy(subframes):
    return np.flatnonzero(subframes.any(axis=1)).tolist()


class qa_postponing(gr_unittest.TestCase):
    def test_only_tones_that_the_resource_touches_wait(self):
        resource = NprachResource(320, 64, 8, subcarrier=36, subcarriers=12)
        grant = Grant(tones=1, subcarrier=11, resource_units=2, frame=5, slot=12)
        paused = sent(grant, resource)
        self.assertEqual([56 + n for n in busy(paused)], [*range(56, 64), *range(109, 117)])
        # Within a pass nothing else changes: scrambling, DMRS and phase go by what was sent.
        np.testing.assert_array_equal(paused[busy(paused)], sent(grant))
        self.assertEqual(len(sent(replace(grant, subcarrier=8), resource)), 16)
        self.assertEqual(
            len(sent(replace(grant, subcarrier=8), replace(resource, subcarrier=34))), 61
        )

    def test_a_narrow_slot_waits_for_a_whole_free_one(self):
        paused = sent(Grant(spacing_hz=3750, tones=1), NprachResource(80, 8, 1, format=1))
        self.assertEqual(busy(paused), [*range(8), *range(16, 40)])

    def test_the_gap_s_clock_counts_the_waiting(self):
        grant = Grant(resource_units=3, repetitions=128)
        for resource, due_ms, silent in [
            (NprachResource(640, 64, 8), 0, [*range(64, 109), *range(256, 296)]),
            (NprachResource(640, 64, 8), 100, [*range(9), *range(256, 296)]),
            (NprachResource(640, 256, 8), 10, [*range(246, 296)]),
            (NprachResource(640, 256, 2), 0, [*range(256, 296)]),
        ]:
            subframes = sent(replace(grant, frame=due_ms // 10), resource)
            self.assertEqual(sorted({*range(len(subframes))} - {*busy(subframes)}), silent)

    def test_a_resource_s_own_gap_is_free(self):
        subframes = sent(Grant(resource_units=8, repetitions=8), NprachResource(1280, 8, 128))
        self.assertEqual(busy(subframes), [*range(8), *range(367, 406), *range(765, 782)])

    def test_a_pass_is_scrambled_and_hops_as_from_where_it_really_starts(self):
        grant = Grant(tones=6, resource_units=4, repetitions=2)
        paused = sent(grant, NprachResource(80, 8, 1, format=1), cell=HOPPING)
        alone = replace(grant, repetitions=1, rv=1, frame=1, slot=10)
        np.testing.assert_array_equal(paused[15:], sent(alone, cell=HOPPING))
        late = sent(replace(grant, slot=18), NprachResource(80, 8, 1, format=1), cell=HOPPING)
        np.testing.assert_array_equal(
            late[6:], sent(replace(grant, frame=1, slot=10), cell=HOPPING)
        )

    def test_a_single_tone_s_unit_hops_by_its_first_slot(self):
        grant = Grant(tones=1, resource_units=2, slot=8)
        paused = npusch.Burst(bytes(grant.tbs // 8), grant, HOPPING, 1, [NprachResource()]).grant
        pilots = npusch.dmrs(paused, HOPPING)
        np.testing.assert_array_equal(pilots[:16], npusch.dmrs(grant, HOPPING)[:16])
        np.testing.assert_array_equal(
            pilots[16:], npusch.dmrs(replace(grant, slot=0), HOPPING)[16:]
        )

    def test_only_symbols_that_overlap_srs_are_silent(self):
        table = outside_data.read_json("uplink_tables.json")["srs_subframes_by_config"]["subframes"]
        wide = Grant(tones=3, resource_units=5, slot=6)
        for grant, first_ms in [(wide, 3), (Grant(spacing_hz=3750, tones=1, slot=1), 2)]:
            whole = sent(grant, NprachResource()).ravel()
            numerology = grant.numerology
            ends = np.arange(0, whole.size, numerology.slot_samples)[:, None]
            ends = (ends + numerology.symbol_starts + numerology.fft_size).ravel()
            for config, subframes in enumerate(table):
                time = np.arange(whole.size)
                srs = np.isin((time // MS + first_ms) % 10, subframes) & (time % MS >= MS - 128)
                expected = whole.copy()
                for end, prefix in zip(
                    ends, np.resize(numerology.prefixes, ends.size), strict=True
                ):
                    symbol = slice(end - numerology.fft_size - prefix, end)
                    expected[symbol] *= not srs[symbol].any()
                punctured = sent(grant, NprachResource(), srs_config=config).ravel()
                np.testing.assert_array_equal(punctured, expected)

    def test_no_device_of_a_scene_sends_in_the_resource(self):
        for devices in (1, 3):
            scene = LteScene(
                lte_prbs=6, snr_db=np.inf, sir_db=np.inf, delay=0, blocks=9, devices=devices,
                tones=3, resource_units=3, idle_ms=2, nprach=(NprachResource(40, 8, 2),),
            )  # fmt: skip
            samples, blocks = simulate(scene)
            middles = samples[MS // 4 :: MS]
            in_resource = (np.arange(len(middles)) - 2 - 8) % 40 < 12
            self.assertFalse(middles[in_resource].any())
            for block in blocks:
                self.assertTrue(
                    samples[block.sample] and samples[block.sample + block.length - 145]
                )
            self.assertGreater(max(block.length for block in blocks), 12 * MS)

    def test_impossible_settings_are_named(self):
        for fields, cause in [
            ({"period_ms": 50}, "period"),
            ({"subcarrier": 36}, "subcarriers from 36 must be 12"),
            ({"period_ms": 40, "repetitions": 8}, "longer than its period"),
        ]:
            self.assertRaisesRegex(InputError, cause, NprachResource, **fields)
        full = [NprachResource(40, start, 4) for start in (8, 16, 32)]
        self.assertRaisesRegex(InputError, "no time", sent, Grant(), *full)
        self.assertRaisesRegex(InputError, "0 to 14", sent, Grant(), srs_config=15)
