# SPDX-License-Identifier: GPL-3.0-or-later
"""Cells and devices that the user did not name."""

import hashlib
from dataclasses import asdict, replace

import numpy as np
from command_line import records
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st
from lte_signals import MS, RATE, burst, laid_out, payloads, shifted, simulated, with_noise
from outside_data import manifest, path

from gnuradio.nbiot import Cell, Grant, npusch
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.config import CellHint, SearchSettings
from gnuradio.nbiot.lte.format1.schemes import schemes_of
from gnuradio.nbiot.lte.identity import directory
from gnuradio.nbiot.lte.identity.directory import Directory, Identity
from gnuradio.nbiot.lte.identity.dmrs_settings import explain, observe

SHAPES = (15000, 12), (15000, 6), (15000, 3), (15000, 1), (3750, 1)


def blind(samples, rate=RATE, **given):
    receiver = Receiver(rate, **given)
    return receiver.feed(samples) + receiver.finish(), receiver.summary()


def devices(summary):
    return [(each["cell_id"], each["rnti"]) for each in summary["devices"]]


@st.composite
def grants(draw):
    spacing_hz, tones = draw(st.sampled_from(SHAPES))
    return Grant(
        rnti=draw(st.integers(0, 65535)),
        spacing_hz=spacing_hz,
        tones=tones,
        mcs=draw(st.integers(0, 10 if tones == 1 else 13)),
        resource_units=draw(st.sampled_from((1, 2, 3, 10))),
        frame=draw(st.integers(0, 1)),
        slot=2 * draw(st.integers(0, 9 if spacing_hz == 15000 else 2)),
    )


def solver_for(grant):
    return schemes_of(
        grant.tones, grant.bits_per_symbol, grant.resource_units, None, 0, True
    ).solver


class qa_seed_solver(gr_unittest.TestCase):
    @settings(max_examples=60)
    @given(grants(), st.integers(0, 503), st.randoms())
    def test_any_clean_pass_gives_its_seed(self, grant, cell_id, random):
        bits = npusch.encode(random.randbytes(grant.tbs // 8), grant, cell_id)[0]
        c_init, _ = solver_for(grant).solve(np.where(bits, -9, 9).astype(np.float32))
        self.assertEqual(c_init, grant.scrambling_seed(cell_id, 0))

    def test_errors_among_the_doubtful_bits_are_erased(self):
        rng, grant = np.random.default_rng(0), Grant(rnti=40001, mcs=4, resource_units=2)
        solved = errors = 0
        for _ in range(50):
            bits = npusch.encode(rng.bytes(grant.tbs // 8), grant, 7)[0]
            # A QPSK tone at 6 dB.
            soft = (8 * (1 - 2.0 * bits + rng.normal(0, 0.5, bits.size))).astype(np.float32)
            errors += np.count_nonzero((soft < 0) != bits)
            solved += (solver_for(grant).solve(soft) or [0])[0] == grant.scrambling_seed(7, 0)
        self.assertGreater(errors, 500)
        self.assertGreaterEqual(solved, 45)

    def test_random_bits_seldom_give_a_seed_and_never_a_sure_one(self):
        rng, solver = np.random.default_rng(1), solver_for(Grant())
        found = [solver.solve(rng.normal(0, 9, 288).astype(np.float32)) for _ in range(1000)]
        self.assertLess(sum(each is not None for each in found), 25)
        self.assertFalse(any(each and each[1] for each in found))


class qa_directory(gr_unittest.TestCase):
    @settings(max_examples=40)
    @given(
        st.lists(grants(), min_size=1, max_size=4),
        st.builds(
            Cell,
            st.integers(0, 503),
            st.booleans(),
            st.integers(0, 29),
            st.tuples(st.integers(0, 11), st.integers(0, 13), st.integers(0, 29)),
            st.tuples(st.integers(0, 2), st.integers(0, 3)),
        ),
    )
    def test_the_settings_found_send_every_dmrs_that_was_seen(self, seen, cell):
        observed = [observe(grant, cell, grant.slot) for grant in seen]
        found = explain(CellHint(), cell.cell_id, observed)
        for grant in (each for each in seen if each.spacing_hz == 15000):
            np.testing.assert_array_equal(npusch.dmrs(grant, found), npusch.dmrs(grant, cell))

    def test_it_forgets_what_was_heard_longest_ago(self):
        known = Directory(SearchSettings(CellHint(), None, npusch.GrantHint()))
        for rnti in [*range(directory.MOST_DEVICES), 0, 1000]:
            known.hear(Identity(5, rnti), Grant(), Cell(5), 0)
        self.assertEqual(known.rntis(5), [1000, 0, *range(directory.MOST_DEVICES - 1, 1, -1)])
        for cell_id in range(10, 20):
            known.hear(Identity(cell_id, 1), Grant(), Cell(cell_id), 0)
        self.assertEqual([cell.cell_id for cell in known.cells], [19, 18, 17, 16])


class qa_lte_identity(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(13)

    def series(self, *bursts, snr_db=20, rest=9 * MS):
        """Payloads and samples, of bursts given as a gain, a cell and a grant's fields."""
        sent, placed, start = [], [], rest
        for gain, cell, fields in bursts:
            payload, samples = burst(self.rng, cell, **fields)
            sent.append(payload)
            placed.append((start, gain * samples))
            start += len(samples) + rest
        return sent, with_noise(self.rng, laid_out(*placed), snr_db)

    def test_one_burst_at_10_db_names_its_cell_and_device(self):
        for hopping in (False, True):
            for spacing_hz, tones in SHAPES:
                cell = Cell(int(self.rng.integers(504)), hopping, 11 * hopping, None, (2, 3))
                rnti = int(self.rng.integers(65536))
                grant = Grant(rnti, spacing_hz, tones, resource_units=2, slot=4).at_rate_one_third()
                payload, samples = burst(self.rng, cell, **asdict(grant))
                samples = shifted(laid_out((9001, samples)), self.rng.uniform(-1000, 1000))
                blocks, summary = blind(with_noise(self.rng, samples, 10, spacing_hz))
                self.assertEqual(payloads(blocks), [payload], (grant, cell))
                self.assertEqual(devices(summary), [(cell.cell_id, rnti)])

    def test_twelve_tones_at_8_db_are_read_wherever_in_a_slot_they_begin(self):
        grant = Grant(tones=12, resource_units=4).at_rate_one_third()
        for start in range(6 * MS, 7 * MS, MS // 8):
            payload, samples = burst(self.rng, **asdict(grant))
            blocks, _ = blind(with_noise(self.rng, laid_out((start, samples)), 8))
            self.assertEqual(payloads(blocks), [payload], start)

    def test_a_narrow_tone_at_7_db_names_its_device(self):
        grant = Grant(spacing_hz=3750, tones=1, resource_units=2).at_rate_one_third()
        for subcarrier in range(1, 48, 9):
            payload, samples = burst(self.rng, **asdict(replace(grant, subcarrier=subcarrier)))
            samples = with_noise(self.rng, laid_out((9001, samples)), 7, 3750)
            self.assertEqual(payloads(blind(samples)[0]), [payload], subcarrier)

    def test_a_tone_that_the_canceller_has_smeared_is_read_as_one(self):
        for seed in range(10):
            samples, sent, told = simulated(
                tones=1, blocks=1, sir_db=-12, lte_traffic="scheduled", seed=seed
            )
            blocks, _ = blind(samples, told["sample_rate"], lte_prbs=6, prb=told["prb"])
            self.assertEqual(payloads(blocks), payloads(sent), seed)

    def test_twenty_devices_are_all_found(self):
        samples, sent, told = simulated(devices=20, blocks=40, sir_db=-10, cell_id=311, rnti=900)
        blocks, summary = blind(samples, told["sample_rate"], lte_prbs=6, prb=told["prb"])
        self.assertEqual(devices(summary), [(311, rnti) for rnti in range(900, 920)])
        self.assertLessEqual({each.payload for each in sent}, set(payloads(blocks)))

    def test_the_default_scene_under_phones_needs_no_settings(self):
        samples, sent, told = simulated(
            lte_prbs=25, overlap=True, sir_db=-20, blocks=4, cell_id=145, rnti=53958
        )
        self.assertEqual(payloads(blind(samples, told["sample_rate"])[0]), payloads(sent))

    def test_a_weak_burst_decodes_once_its_device_is_known_even_if_it_came_first(self):
        weak = 0.1, Cell(200), {"rnti": 5, "tones": 6, "mcs": 1, "resource_units": 4}
        self.assertEqual(blind(self.series(weak)[1])[1]["devices"], [])
        for others in ([], [(1, Cell(200), {"rnti": 6})]):
            strong = 1, Cell(200), {"rnti": 5}
            sent, samples = self.series(*others, weak, strong, weak, rest=300 * MS)
            blocks = sorted(blind(samples)[0], key=lambda block: block.sample)
            self.assertEqual(payloads(blocks), sent)

    def test_repetitions_add_up_to_name_a_faint_device(self):
        fields = {"rnti": 4242, "tones": 1, "mcs": 2, "repetitions": 16}
        sent, samples = self.series((1, Cell(9), fields), snr_db=0)
        self.assertEqual(payloads(blind(samples, cell_id=9)[0]), sent)

    def test_the_tightest_code_needs_a_second_and_different_burst(self):
        tight = 1, Cell(77), {"rnti": 321, "tones": 1, "mcs": 10}
        sent, samples = self.series(tight, tight, snr_db=25)
        first = samples[: len(samples) // 2]
        self.assertEqual(blind(np.tile(first, 3))[1]["devices"], [])
        self.assertEqual(payloads(blind(samples)[0]), sent)

    def test_each_tone_count_s_dmrs_and_a_second_cell_are_learnt(self):
        cell, other = Cell(100, False, 0, (3, 7, 21), (1, 2)), Cell(101, True, 5)
        order = [(1, cell, {"tones": tones, "resource_units": 2}) for tones in (1, 3, 6, 12)]
        sent, samples = self.series(*order, (1, other, {"rnti": 8, "resource_units": 3}))
        blocks, summary = blind(samples)
        self.assertCountEqual(payloads(blocks), sent)
        self.assertEqual(summary["cells"], [asdict(cell), asdict(other)])

    def test_a_given_setting_restricts_the_search(self):
        cell = Cell(100, True, 3)
        sent, samples = self.series(*((1, cell, {"rnti": n, "resource_units": 3}) for n in (1, 2)))
        for told, expected in [
            ({"cell_id": 100, "rnti": 1}, sent[:1]),
            ({"rnti": 2}, sent[1:]),
            ({"cell_id": 101}, []),
            ({"group_hopping": False}, []),
            ({"delta_ss": 3}, sent),
        ]:
            blocks = blind(samples, **told)[0]
            self.assertEqual([block.payload for block in blocks if block.crc_ok], expected, told)

    def test_settings_that_exclude_a_shape_pass_over_its_bursts(self):
        narrow = {"spacing_hz": 3750, "tones": 1, "subcarrier": 20}
        for told, excluded, cell, allowed in (
            ({"slot": 8}, narrow, Cell(7), {"tones": 6, "slot": 8}),
            ({"subcarrier": 20}, {"tones": 1}, Cell(7), narrow),
            ({"base_sequence": 20}, {"tones": 3}, Cell(7, base_sequence=20), {"tones": 12}),
            ({"cyclic_shift": 3}, {"tones": 3}, Cell(7, cyclic_shift=3), {"tones": 6}),
        ):
            sent, samples = self.series((1, Cell(7), excluded), (1, cell, allowed))
            self.assertEqual(list(filter(None, payloads(blind(samples, **told)[0]))), sent[1:])

    def test_strong_bursts_that_are_no_codewords_invent_nothing(self):
        parts = []
        for index in range(30):
            grant = Grant(tones=(1, 3, 6, 12)[index % 4], mcs=10)
            one, other = (
                npusch.waveform(self.rng.bytes(grant.tbs // 8), replace(grant, rnti=n), Cell(3))
                for n in (1, 2)
            )
            parts.append((12 * MS * index, np.where(np.arange(len(one)) // 960 % 2, one, other)))
        for told in ({}, {"cell_id": 3}):
            summary = blind(with_noise(self.rng, laid_out(*parts), 25), **told)[1]
            self.assertEqual((summary["blocks_ok"], summary["devices"]), (0, []))


class qa_outside_identity(gr_unittest.TestCase):
    def test_outside_waveforms_decode_with_no_settings_at_18_db(self):
        rng = np.random.default_rng(2)
        for entry in manifest()["npusch"]:
            samples = np.fromfile(path(entry["iq"]), np.complex64)
            samples *= (entry["n_tones"] / np.mean(np.abs(samples) ** 2)) ** 0.5
            spacing_hz = entry["subcarrier_spacing_hz"]
            blocks, summary = blind(with_noise(rng, laid_out((7000, samples)), 18, spacing_hz))
            self.assertEqual([block.payload.hex() for block in blocks], [entry["payload_hex"]])
            self.assertEqual(devices(summary), [(entry["cell_id"], entry["rnti"])])

    def test_the_real_device_is_found_and_its_flags_give_the_same_run(self):
        recording = path("npusch_ota/v16_0_308000.sigmf-meta")
        *blocks, summary = records("receive", recording)
        self.assertEqual(devices(summary), [(145, 53958)])
        self.assertEqual(
            [hashlib.sha256(bytes.fromhex(block["payload"])).hexdigest() for block in blocks],
            [entry["payload_sha256"] for entry in manifest()["npusch_ota"]["bursts"][:2]],
        )
        again = records("receive", recording, *summary["flags"])[:-1]
        self.assertEqual([each["payload"] for each in again], [each["payload"] for each in blocks])
