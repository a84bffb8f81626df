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
