# SPDX-License-Identifier: GPL-3.0-or-later
"""Scheduled LTE against outside signals, the standard's rules and closed forms."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import outside_data
from gnuradio import gr_unittest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gnuradio.nbiot import InputError
from gnuradio.nbiot.lte.scene import Carrier, Traffic, lte_tables
from gnuradio.nbiot.lte.scene.mac import Mac, Prach, Pucch, Pusch
from gnuradio.nbiot.lte.scene.modulator import Modulator
from gnuradio.nbiot.lte.scene.reference_signals import ReferenceSignals, base_sequence
from gnuradio.nbiot.lte.scene.scheduled import ScheduledUplink

IDEAL = Traffic(
    spread_db=0,
    fading="none",
    delay_us=0,
    cfo_hz=0,
    ramp_us=0,
    compression=0,
    image_db=-np.inf,
    leakage_db=-np.inf,
    noise_db=-np.inf,
    prach=0,
)
# One phone, on PRBs 1 to 4 of 25 in every subframe.
ALONE = replace(IDEAL, users=1, load=1, idle=0, widths=(4,), srs="off", modulations=("qpsk",))
AROUND_IT = [0, *range(5, 25)]


def grid_of(samples, prbs, early=0):
    """A plain LTE demodulator: (subframes, 14, subcarriers)."""
    scale = Carrier(prbs).oversampling
    time = np.arange(128 * scale) - early
    starts = np.add.outer([0, 960], 10 + 137 * np.arange(7)).ravel() * scale
    windows = samples.reshape(-1, 1920 * scale)[:, np.add.outer(starts, time)]
    frequencies = (np.arange(12 * prbs) - 6 * prbs + 0.5) / time.size
    return windows @ np.exp(-2j * np.pi * np.outer(time, frequencies)) / time.size


def likeness(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def decibels(values):
    return 10 * np.log10(np.mean(abs(values) ** 2))


def alone(seed=0, **faults):
    return ScheduledUplink(Carrier(25), AROUND_IT, replace(ALONE, **faults), seed).read(76800)


def real_phone():
    parts = np.fromfile(outside_data.path("scheduled/real_phone.sigmf-data"), "<i2")
    return parts.astype(np.float32).view(np.complex64)


class qa_against_outside_signals(gr_unittest.TestCase):
    def test_the_tables_are_the_standards(self):
        theirs = outside_data.read_json("uplink_tables.json")
        for ours, table in (
            (lte_tables.PUSCH_WIDTHS, theirs["lte_pusch_sizes_prb"]["values"]),
            (lte_tables.TWO_PRB_PHASES, theirs["lte_dmrs_phi_2prb"]["phi"]),
            (lte_tables.CELL_CYCLIC_SHIFTS, theirs["lte_dmrs"]["n1_by_cell_cyclic_shift"]),
            (lte_tables.GRANT_CYCLIC_SHIFTS, theirs["lte_dmrs"]["n2_by_grant_field"]),
            (list(lte_tables.SRS_WIDTHS.values()), theirs["lte_srs_prbs"]["prbs"]),
        ):
            np.testing.assert_array_equal(ours, table)

    def test_the_dmrs_is_that_of_every_user_of_an_outside_transmitter(self):
        for entry in outside_data.manifest()["lte_ul"]:
            samples = outside_data.samples(entry["iq"])[: entry["sample_rate"] // 100]
            slots = grid_of(samples, entry["n_prb"]).reshape(20, 7, -1)[:, 3]
            cell = (entry[key] for key in ("cell_id", "dmrs_group_hopping", "dmrs_cyclic_shift"))
            signals = ReferenceSignals(*cell)
            for user in entry["ues"]:
                width, field = user["n_prb"], user["dci_cyclic_shift_field"]
                ours = [signals.pusch(slot, width, field) for slot in range(20)]
                theirs = slots[:, 12 * user["first_prb"] :][:, : 12 * width]
                self.assertGreater(likeness(ours, theirs), 0.9999, entry["name"])

    def test_a_real_phones_groups_and_preamble_are_among_ours(self):
        entry, samples = (
            outside_data.read_json("scheduled/manifest.json")["real_phone"],
            real_phone(),
        )
        for start, groups in zip(
            entry["subframe_starts"], entry["base_sequence_u_by_slot"], strict=True
        ):
            pilots = grid_of(samples[start:][:15360], 50, early=20)[0, [3, 10], :96]
            bases = np.conj([base_sequence(group, 96) for group in range(30)])
            peaks = abs(np.fft.ifft(pilots[:, None] * bases, 512)).max(axis=2)
            self.assertEqual(peaks.argmax(axis=1).tolist(), groups)

        heard = samples[:30720]
        modulator = Modulator(Carrier(50), ReferenceSignals(0), np.random.default_rng(0))
        spectrum = np.fft.fft(heard[4000:][:12288])
        by_place = [abs(spectrum[np.arange(864) + 144 * prb - 3600]).sum() for prb in range(45)]

        def body(root):
            return modulator.preamble(Prach(int(np.argmax(by_place)), root))[1584:][:12288]

        def fit(root):
            peak = abs(np.fft.ifft(spectrum * np.fft.fft(body(root)).conj())).max()
            return peak / np.linalg.norm(spectrum)

        self.assertGreater(max(map(fit, range(1, 839))), 0.8)


class qa_schedule(gr_unittest.TestCase):
    @given(
        st.sampled_from([6, 15, 25, 100]),
        st.sets(st.integers(0, 5), max_size=3),
        st.booleans(),
        st.integers(0, 999),
    )
    def test_grants_are_legal_and_meet_neither_each_other_nor_an_empty_prb(
        self, prbs, empty, hopping, seed
    ):
        traffic = Traffic(hopping=hopping, prach=1, srs="beside")
        mac = Mac(Carrier(prbs), empty, traffic, np.random.default_rng(seed))
        for number in range(10):
            sent = mac.subframe(number).values()
            for symbol in (0, 7, 13):
                places = [*(prbs_of(each, symbol) for each in sent), empty]
                self.assertTrue(all(a.isdisjoint(b) for a, b in combinations(places, 2)))
                self.assertLessEqual(set().union(*places), set(range(prbs)))
            for each in sent:
                if srs := each.srs:
                    self.assertIn(number, (0, 5))
                    sounded = set(range(srs.first_prb, srs.first_prb + srs.prbs))
                    self.assertTrue(all(sounded.isdisjoint(prbs_of(o, 13)) for o in sent))
                    self.assertTrue(sounded.isdisjoint(empty))
                if isinstance(each.channel, Pusch):
                    self.assertIn(each.channel.prbs, lte_tables.PUSCH_WIDTHS)

    def test_the_load_and_the_idle_subframes_set_the_share_of_prbs_in_use(self):
        traffic = Traffic(users=20, load=0.5, idle=0.2, prach=0)
        mac = Mac(Carrier(25), [], traffic, np.random.default_rng(1))
        used = [sum(len(prbs_of(e, 0)) for e in mac.subframe(2).values()) for _ in range(2000)]
        self.assertAlmostEqual(np.mean(used) / 25, 0.4, delta=0.02)

    def test_a_busy_prb_always_has_a_phone_of_the_chosen_kind(self):
        traffic = Traffic(load=0.1, idle=0, widths=(3, 5), modulations=("16qam",), busy_prb=8)
        mac = Mac(Carrier(25), [], traffic, np.random.default_rng(1))
        for number in range(100):
            (on_it,) = (e.channel for e in mac.subframe(number % 10).values() if 8 in prbs_of(e, 0))
            self.assertIn((on_it.prbs, on_it.modulation), [(3, "16qam"), (5, "16qam")])

    def test_bad_settings_are_named(self):
        for fields, cause in [
            ({"widths": (7,)}, "width"),
            ({"widths": ()}, "width"),
            ({"load": 2}, "load"),
            ({"srs": "on"}, "SRS"),
        ]:
            self.assertRaisesRegex(InputError, cause, Traffic, **fields)


def prbs_of(sent, symbol):
    """Those that its PUSCH, PUCCH or PRACH holds in this symbol."""
    channel = sent.channel
    if isinstance(channel, Prach):
        return set(range(channel.first_prb, channel.first_prb + 6))
    if channel is None or (symbol == 13 and sent.shortened):
        return set()
    first = channel.first_prbs[symbol // 7]
    return set(range(first, first + (1 if isinstance(channel, Pucch) else channel.prbs)))


class qa_signal(gr_unittest.TestCase):
    def test_ideal_phones_send_what_was_scheduled_and_nothing_else(self):
        traffic = replace(IDEAL, hopping=True, cell_id=77)
        uplink = ScheduledUplink(Carrier(25), [8], traffic, keep_schedule=True)
        grids = grid_of(uplink.read(30 * 7680), 25)
        self.assertGreater(decibels(grids[::5, 13, 96:108]), -10)
        for grid, subframe in zip(grids, uplink.schedule, strict=True):
            expected = np.zeros(grid.shape, bool)
            for sent in subframe.values():
                for symbol, row in enumerate(expected.reshape(14, 25, 12)):
                    row[list(prbs_of(sent, symbol))] = True
                if srs := sent.srs:
                    expected[13, 12 * srs.first_prb + srs.comb + 2 * np.arange(6 * srs.prbs)] = True
                if isinstance(pusch := sent.channel, Pusch):
                    symbols = grid[7:13, 12 * pusch.first_prbs[1] :][:, : 12 * pusch.prbs]
                    np.testing.assert_allclose(abs(symbols[3]), 1, atol=1e-4)
                    levels = lte_tables.QAM_LEVELS[pusch.modulation]
                    points = np.fft.ifft(symbols[:3], norm="ortho")
                    squares = abs(points) ** 2 * 2 * (levels**2 - 1) / 3
                    # The sum of two odd squares.
                    np.testing.assert_allclose(squares % 8, 2, atol=0.01)
            self.assertLess(abs(grid[~expected]).max(), 1e-4)
            self.assertGreater(np.mean(abs(grid[expected]) > 1e-4) if subframe else 1, 0.98)

    def test_the_preamble_keeps_to_its_six_prbs_and_its_subframe(self):
        traffic = replace(IDEAL, idle=1, srs="off", prach=1)
        samples = ScheduledUplink(Carrier(25), [8], traffic).read(76800).reshape(10, -1)
        self.assertEqual(np.flatnonzero(abs(samples).max(axis=1)).tolist(), [1])
        self.assertAlmostEqual(decibels(samples[1, 200:6900]), 10 * np.log10(72), delta=0.2)
        hertz, power = signal.periodogram(samples[1], 7.68e6, return_onesided=False)
        inside = (hertz > -11.5 * 180e3) & (hertz < -5.5 * 180e3)
        self.assertGreater(power[inside].sum() / power.sum(), 0.995)

    def test_each_fault_has_its_level_and_its_place(self):
        clean = grid_of(alone(), 25)
        own = clean[..., 12:60]
        image = grid_of(alone(image_db=-30), 25)[..., 287:239:-1]
        self.assertGreater(likeness(image, own.conj()), 0.9999)
        self.assertAlmostEqual(decibels(image), -30, delta=2)
        leak = alone(leakage_db=-30) - alone()
        self.assertAlmostEqual(decibels(leak.mean()) - decibels(alone()), -30, delta=2)
        noise = grid_of(alone(noise_db=-40), 25) - clean
        self.assertAlmostEqual(decibels(noise), -40, delta=2)
        kurtosis = np.mean(abs(noise) ** 4) / np.mean(abs(noise) ** 2) ** 2
        self.assertAlmostEqual(kurtosis, 2, delta=0.05)
        # Third-order products reach one allocation's width to each side.
        bent = grid_of(alone(compression=0.03), 25)
        self.assertAlmostEqual(decibels(bent[..., 60:72]), -38, delta=4)
        self.assertLess(decibels(bent[..., 108:]), -100)
        ramped = (alone(ramp_us=12) != alone()).reshape(10, -1)
        self.assertTrue(ramped[:, :40].all() and not ramped[:, 93:].any())

    def test_frequency_and_timing_errors_are_a_phones_own_and_last(self):
        errors = []
        for seed in range(4):
            turned = alone(seed, cfo_hz=80) * alone(seed).conj()
            hertz = np.angle(np.vdot(turned[:-7680], turned[7680:])) * 1000 / (2 * np.pi)
            steady = np.exp(2j * np.pi * hertz * np.arange(76800) / 7.68e6) * abs(turned)
            self.assertGreater(likeness(turned, steady), 0.9999)
            late, prompt = (grid_of(alone(seed, delay_us=us), 25)[..., 12:60] for us in (3, 0))
            response = np.sum(late * prompt.conj(), axis=(0, 1))
            micros = -np.angle(np.vdot(response[:-1], response[1:])) / (2 * np.pi * 0.015)
            delayed = prompt * np.exp(-2j * np.pi * 0.015 * micros * np.arange(48))
            self.assertGreater(likeness(late, delayed), 0.9999)
            self.assertTrue(abs(hertz) <= 80 and 0 <= micros <= 3)
            errors.append((hertz, micros))
        self.assertTrue((np.ptp(errors, axis=0) > (20, 0.5)).all())

    def test_a_phones_faults_reach_each_antenna_through_its_own_channel(self):
        traffic = replace(ALONE, fading="EPA", doppler_hz=0, noise_db=-20)
        heard = ScheduledUplink(Carrier(25), AROUND_IT, traffic, antennas=4).read_antennas(76800)
        noise = np.array([grid_of(each, 25, early=10)[..., 200].ravel() for each in heard])
        spread = np.linalg.svd(noise, compute_uv=False)
        self.assertLess(spread[1], 0.1 * spread[0])
        self.assertLess(likeness(heard[0], heard[1]), 0.9999)

    def test_neither_cuts_nor_more_antennas_change_the_first_antenna(self):
        whole = ScheduledUplink(Carrier(6), [2], Traffic(), 3).read(50000)
        uplink = ScheduledUplink(Carrier(6), [2], Traffic(), 3, antennas=3)
        pieces = [uplink.read(count) for count in (0, 1, 19199, 25000, 5800)]
        np.testing.assert_array_equal(np.concatenate(pieces), whole)
