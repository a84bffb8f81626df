# SPDX-License-Identifier: GPL-3.0-or-later
"""Grants and the NPUSCH signal."""

import numpy as np
import outside_data
from gnuradio import gr_unittest

from gnuradio.nbiot import Cell, Grant, InputError, npusch


class qa_transmitter(gr_unittest.TestCase):
    def test_matches_every_outside_waveform(self):
        entries = outside_data.manifest()["npusch"]
        self.assertEqual(len(entries), 14)
        for entry in entries:
            payload = bytes.fromhex(entry["payload_hex"])
            ours = npusch.waveform(
                payload, outside_data.grant_of(entry), outside_data.cell_of(entry)
            )
            np.testing.assert_allclose(
                ours, outside_data.samples(entry["iq"]), rtol=0, atol=1e-4, err_msg=entry["name"]
            )

    def test_oversampling_keeps_the_samples(self):
        for grant in (Grant(tones=3, subcarrier=6), Grant(spacing_hz=3750, tones=1, subcarrier=5)):
            payload = bytes(range(grant.tbs // 8))
            np.testing.assert_allclose(
                npusch.waveform(payload, grant, Cell(), 4)[::4],
                npusch.waveform(payload, grant, Cell()),
                atol=1e-5,
            )

    def test_pauses_40_ms_after_256_ms(self):
        grant = Grant(tones=1, resource_units=10, repetitions=4)
        signal = npusch.waveform(bytes(grant.tbs // 8), grant, Cell())
        self.assertEqual((signal.size, grant.samples), (360 * 1920, 360 * 1920))
        np.testing.assert_array_equal(
            np.flatnonzero(signal == 0), np.arange(256 * 1920, 296 * 1920)
        )

    def test_each_tone_count_takes_its_own_dmrs_settings(self):
        cell = Cell(145, base_sequence=[3, None, 21], cyclic_shift=np.array([2, 3]))
        self.assertIn(cell, {Cell(145, base_sequence=(3, None, 21), cyclic_shift=(2, 3))})
        for tones, sequence, shift in [(1, None, 0), (3, 3, 2), (6, 145 % 14, 3), (12, 21, 0)]:
            grant, alone = Grant(tones=tones), Cell(145, False, 0, sequence, shift)
            self.assertEqual((alone.base_sequence, alone.cyclic_shift), (sequence, shift))
            dmrs = npusch.dmrs(grant, cell)
            np.testing.assert_array_equal(dmrs, npusch.dmrs(grant, alone))
            self.assertEqual(np.allclose(dmrs, npusch.dmrs(grant, Cell(145))), tones == 1)

    def test_impossible_dmrs_settings_are_named(self):
        for fields, cause in [
            ({"base_sequence": 30}, "base sequence must be 0 to 29"),
            ({"base_sequence": (1, 2)}, "one value, or 3"),
            ({"base_sequence": (12, 0, 0)}, "for 3 tones must be 0 to 11"),
            ({"base_sequence": (0, 14, 0)}, "for 6 tones must be 0 to 13"),
            ({"base_sequence": "123"}, "base sequence must be"),
            ({"cyclic_shift": None}, "cyclic shift must be 0 to 3"),
            ({"cyclic_shift": (3, 3)}, "for 3 tones must be 0 to 2"),
            ({"cyclic_shift": (0, None)}, "for 6 tones"),
            ({"cyclic_shift": (0, 0, 0)}, "one value, or 2"),
        ]:
            self.assertRaisesRegex(InputError, cause, Cell, **fields)
        Cell(base_sequence=20).require_dmrs(12)
        self.assertRaisesRegex(InputError, "6 tones", Cell(base_sequence=20).require_dmrs, 6)

    def test_impossible_grants_are_named(self):
        for fields, cause in [
            ({"tones": 5}, "tones must be"),
            ({"tones": 3, "subcarrier": 4}, "0, 3, 6 or 9"),
            ({"tones": 3, "spacing_hz": 3750}, "tones at 3750"),
            ({"tones": 1, "mcs": 11}, "MCS"),
            ({"resource_units": 7}, "resource units"),
            ({"repetitions": 3}, "repetitions"),
            ({"spacing_hz": 3750, "slot": 5}, "slot"),
            ({"spacing_hz": 7500}, "spacing"),
        ]:
            self.assertRaisesRegex(InputError, cause, npusch.GrantHint, **fields)

    def test_a_hint_narrows_the_allocations(self):
        self.assertEqual(len(list(npusch.GrantHint().allocations())), 12 + 4 + 2 + 1 + 48)
        allowed = npusch.GrantHint(subcarrier=6, mcs=12).allocations()
        self.assertEqual([grant.tones for grant in allowed], [3, 6])
