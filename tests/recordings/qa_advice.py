# SPDX-License-Identifier: GPL-3.0-or-later
"""When nothing decodes, the reason is true, and the advice makes the blocks decode."""

import json
import math
import os
import re
import signal
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import outside_data
from command_line import records
from gnuradio import gr_unittest, nbiot
from lte_signals import MS, RATE, laid_out, noise, shifted, simulated, with_noise
from receive_cases import receive
from recording_forms import meta_text, save, save_sigmf, scratch_folder
from stand_in_radio import StandInRadio

from gnuradio.nbiot import _reasons
from gnuradio.nbiot.cli.receive.advice import ExcerptKeeper, adviser, signatures
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.npusch import format2, nprach

DEVICE = "--cell-id=145 --rnti=77"
TOLD = f"{DEVICE} --lte-prbs=6 --prb=2"


def scene(**fields):
    samples, sent, told = simulated(**{"cell_id": 145, "rnti": 77, "blocks": 1, "seed": 5} | fields)
    return samples, told["sample_rate"], [block.payload.hex() for block in sent]


def under_lte(**fields):
    return scene(**{"sir_db": -20} | fields)


def alone(**fields):
    return scene(sir_db=math.inf, **fields)


def zp(**fields):
    made = nbiot.ZpScene(**{"blocks": 1, "sir_db": 0} | fields)
    samples, sent = nbiot.simulate(made)
    return samples, made.sample_rate, [block.payload.hex() for block in sent]


def changed(make, change):
    samples, rate, payloads = make()
    return change(samples), rate, payloads


def swap(samples):
    return samples.imag + 1j * samples.real


def plain(samples):
    return samples, RATE, []


def control_only():
    preamble = nprach.Preamble(cell_id=145, subcarrier=5).waveform()
    ack = format2.waveform(True, format2.AckGrant(rnti=77, repetitions=4), 145)
    samples = laid_out((4 * MS, preamble), (20 * MS, ack))
    return plain(with_noise(np.random.default_rng(1), samples, 15))


def downlink(root=29, period_ms=5):
    """Six PRBs of QPSK, with a PSS in the last symbol of some slots."""
    rng, n, symbols = np.random.default_rng(2), np.arange(63), []
    for index in range(14 * 12):
        bins = np.zeros(128, complex)
        bins[np.arange(-36, 37)] = 1j ** rng.integers(4, size=73)
        if index % round(14 * period_ms) == 6:
            bins[n - 31] = np.exp(-1j * np.pi * root * n * (n + 1) / 63)
        bins[0] = 0
        symbol = 128 * np.fft.ifft(bins)
        symbols += [symbol[-9 - (index % 7 == 0) :], symbol]
    return plain(shifted(with_noise(rng, np.concatenate(symbols), 8), 21e3))


def white():
    return plain(noise(np.random.default_rng(3), 30 * MS))


# Each has its samples, the user's flags, words of the reason, and the flags to add and to omit.
MENDED = {
    "swapped": (lambda: changed(alone, swap), "", "I and Q are swapped", "--swap-iq", ""),
    "swapped under LTE": (lambda: changed(under_lte, swap), TOLD, "swapped", "--swap-iq", ""),
    "swapped by the user": (alone, "--swap-iq", "swapped", "", "--swap-iq"),
    "RNTI": (under_lte, "--rnti=9 --cell-id=145", "1 block decoded from", "--rnti=77", ""),
    "cell id": (alone, "--cell-id=7", "RNTI 77 in cell 145", DEVICE, ""),
    "hopping": (under_lte, f"{TOLD} --group-hopping", "DMRS setting", "--no-group-hopping", ""),
    "shift": (
        lambda: alone(cyclic_shift=2),
        f"{TOLD} --cyclic-shift=0",
        "",
        "--cyclic-shift=0,2",
        "",
    ),
    "sequence": (alone, f"{TOLD} --base-sequence=9", "DMRS setting", "", "--base-sequence"),
    "offset": (alone, "--offset=500k", "lies elsewhere", "--offset=-90000", ""),
    "LTE's centre": (alone, f"{TOLD} --offset=400k", "lies elsewhere", "--offset=0", ""),
    "PRB": (under_lte, "--lte-prbs=6 --prb=4", "lies elsewhere", "--prb=2", ""),
    "PRB of one tone": (lambda: alone(tones=1), f"{TOLD} --prb=5", "", "--prb=2", ""),
    "width": (lambda: under_lte(lte_prbs=15), "--lte-prbs=6 --prb=5", "", "--lte-prbs=15", ""),
    "frequency error": (
        lambda: changed(alone, lambda samples: shifted(samples, 7e3)),
        f"{TOLD} --max-cfo=300",
        "frequency error",
        "",
        "--max-cfo",
    ),
    "grant": (alone, f"{TOLD} --tones=3 --rv=0", "excludes the bursts", "--tones=6", ""),
    "slot": (alone, f"{TOLD} --slot=9 --frame=1", "excludes the bursts", None, None),
    "rate by LTE": (lambda: under_lte(blocks=4), "--rate=2.4M", "rate", "--rate=1920000", ""),
    "rate by trial": (alone, f"{DEVICE} --rate=3.84M", "rate is wrong", "--rate=1920000", ""),
    "not cancelled": (under_lte, f"{TOLD} --no-cancel", "LTE hides", "", "--no-cancel"),
    "zp as lte": (zp, "--mcs=3", "other waveform", "--waveform=zp", "--mcs"),
    "lte as zp": (lambda: alone(lte_prbs=50), "--waveform=zp", "", "--waveform=lte", ""),
    "zp swapped": (lambda: changed(zp, swap), "--waveform=zp", "swapped", "--swap-iq", ""),
    "zp's equaliser": (
        lambda: zp(sir_db=-20),
        "--waveform=zp --equalizer=none",
        "equaliser",
        "",
        "--equalizer",
    ),
    "tight code": (
        lambda: alone(tones=1, mcs=10, resource_units=1),
        "",
        "too few bits to spare",
        DEVICE,
        "",
    ),
    "three faults": (
        lambda: changed(under_lte, swap),
        "--cell-id=9 --rnti=3 --tones=12",
        "swapped; the cell id or the RNTI is wrong; the grant",
        f"--swap-iq {DEVICE} --tones=6",
        "",
    ),
}
UNMENDED = {
    "noise": (white, "", "no LTE was found, and no burst stands out"),
    "noise in PRBs": (white, "--lte-prbs=6", "no PRB holds a signal"),
    "no Q": (lambda: changed(white, lambda x: x.real + 0.2j * x.imag), "", "image only 4 dB down"),
    "LTE alone": (
        lambda: scene(snr_db=-30, sir_db=-55, reserve_prb=False),
        "--lte-prbs=6",
        "LTE was found, and none of its PRBs shows NB-IoT",
    ),
    "LTE left in": (
        lambda: scene(snr_db=-30, sir_db=-55),
        f"{TOLD} --no-cancel",
        "LTE was found but not cancelled",
    ),
    "weak": (
        lambda: alone(tones=12, resource_units=4, mcs=3, snr_db=1),
        "--offset=-90k",
        "only if --cell-id and",
    ),
    "spoilt": (lambda: alone(mcs=13, snr_db=4), TOLD, "had DMRS that fits, but none decoded"),
    "control": (control_only, DEVICE, "1 preamble and 1 acknowledgement came"),
    "downlink": (downlink, "", "this is an LTE downlink"),
    "zp in noise": (lambda: zp(snr_db=-40, sir_db=math.inf), "--waveform=zp", "no zp frame"),
    "zp's RNTI": (lambda: zp(rnti=9), "--waveform=zp", "with this cell id and RNTI"),
}


def run(samples, rate, *flags):
    with tempfile.TemporaryDirectory() as folder:
        path = save(Path(folder) / "input.cf32", samples.astype(np.complex64))
        return receive(path, f"--rate={rate}", *flags)


def followed(flags, summary):
    kept = [each for each in flags if each.partition("=")[0] not in summary["advice_omit"]]
    return kept + summary["advice"]


@cache
def failure(name):
    make, flags, *_ = (MENDED | UNMENDED)[name]
    samples, rate, payloads = make()
    return samples, rate, payloads, run(samples, rate, *flags.split()).summary


class qa_advice(gr_unittest.TestCase):
    def test_advice_that_is_followed_decodes(self):
        for name, (_, flags, words, added, omitted) in MENDED.items():
            with self.subTest(name):
                samples, rate, payloads, summary = failure(name)
                self.assertEqual(summary["blocks_ok"], 0)
                self.assertIn(words, summary["reason"])
                if added is not None:
                    self.assertEqual(summary["advice"], added.split())
                    self.assertEqual(summary["advice_omit"], omitted.split())
                for flag in summary["advice"] + summary["advice_omit"]:
                    self.assertIn(flag, summary["reason"])
                again = run(samples, rate, *followed(flags.split(), summary))
                self.assertEqual(again.payloads, payloads)
                self.assertNotIn("advice", again.summary)

    def test_what_no_flag_mends_is_only_described(self):
        for name, (*_, words) in UNMENDED.items():
            with self.subTest(name):
                summary = failure(name)[-1]
                self.assertIn(words, summary["reason"])
                self.assertEqual((summary["advice"], summary["advice_omit"]), ([], []))

    def test_a_weak_burst_decodes_once_its_device_is_named(self):
        samples, rate, payloads, _ = failure("weak")
        self.assertEqual(run(samples, rate, "--offset=-90k", *DEVICE.split()).payloads, payloads)

    def test_wrong_metadata_is_overridden(self):
        samples, rate, payloads = under_lte()
        told = {"cell_id": 145, "lte_prbs": 6, "prb": 4, "base_sequence": 9}
        text = meta_text(rate, **{f"nbiot:{name}": value for name, value in told.items()})
        path = save_sigmf(scratch_folder(self) / "wrong", samples, text)
        summary = receive(path).summary
        self.assertEqual(summary["advice"], ["--prb=2", "--base-sequence=,,"])
        self.assertEqual(receive(path, *summary["advice"]).payloads, payloads)

    def test_a_late_burst_under_lte_is_the_one_kept(self):
        samples, rate, _ = under_lte(idle_ms=1500, sir_db=-25)
        samples = swap(samples[: 1600 * MS]).astype(np.complex64)
        self.assertEqual(run(samples, rate, *DEVICE.split()).summary["advice"], ["--swap-iq"])

    def test_a_pipe_a_radio_and_two_antennas_get_advice(self):
        samples, rate, _ = alone()
        samples = np.stack([samples, 1j * np.roll(samples, 1)])
        flags = f"--rate={rate}", *TOLD.split(), "--prb=4"
        with tempfile.TemporaryFile() as file:
            file.write(samples.T.astype(np.complex64).tobytes())
            file.seek(0)
            with subprocess.Popen("cat", stdin=file, stdout=subprocess.PIPE) as pipe:
                (summary,) = records("receive", "-", "--channels=2", *flags, stdin=pipe.stdout)
        self.assertEqual(summary["advice"], ["--prb=2"])
        with StandInRadio(samples[0] / abs(samples).max(), rate).installed():
            self.assertEqual(receive("uhd:", "--freq=832M", *flags).summary["advice"], ["--prb=2"])

    def test_ctrl_c_ends_the_trials_and_the_summary_still_comes(self):
        def interrupt(*_):
            os.kill(os.getpid(), signal.SIGINT)
            self.fail("the trial went on")

        with mock.patch.object(adviser, "run_trial", interrupt):
            received = run(*white()[:2])
        self.assertEqual((received.status, received.summary["interrupted"]), (130, True))
        self.assertIn(_reasons.NOT_TRIED, received.summary["reason"])

    def test_the_library_names_the_device_that_was_ruled_out(self):
        samples, rate, _ = alone()
        receiver = Receiver(rate, rnti=5)
        receiver.feed(samples), receiver.finish()
        summary = json.loads(json.dumps(receiver.summary()))
        self.assertEqual(summary["ruled_out"], [{"cell_id": 145, "rnti": 77, "blocks": 1}])
        self.assertIn("RNTI 77 in cell 145", summary["reason"])

    def test_the_manual_quotes_what_is_printed(self):
        """Outside code, the manual keeps quotation marks for these messages."""
        root = Path(__file__).parents[2]
        pages = [page.read_text("utf-8") for page in [root / "README.md", *root.glob("docs/*.md")]]
        prose = re.sub(r"(?ms)```.*?```|`[^`]*`|^    [^\n]*", "", "\n".join(pages))
        quoted = re.findall(r'["“]([^"”]+)["”]', " ".join(prose.split()))
        printed = [failure(name)[-1]["reason"] for name in MENDED | UNMENDED]
        self.assertGreater(len(quoted), 15)
        for words in quoted:
            self.assertTrue(any(words in each for each in printed), words)


class qa_excerpt(gr_unittest.TestCase):
    def kept(self, samples, rate, chunk, needed=lambda: True):
        keeper = ExcerptKeeper(rate, len(np.atleast_2d(samples)), needed)
        for first in range(0, samples.shape[-1], chunk):
            keeper.add(samples[..., first : first + chunk])
        return keeper.excerpt()

    def test_it_holds_the_strongest_burst_however_the_input_is_cut(self):
        rng, rate = np.random.default_rng(4), 240_000
        for start in (0.05, 0.5, 1.29, 3.01, 4.97):
            samples = noise(rng, 5 * rate)
            for at, amplitude in ((2.0, 1), (start, 4)):
                samples[int(at * rate) :][: rate // 50] += amplitude
            one, other = (self.kept(samples, rate, chunk) for chunk in (7001, 10**7))
            self.assertEqual(one.start, other.start)
            self.assertLessEqual(one.samples.shape[1], 1.28 * rate)
            self.assertTrue(one.start <= start * rate <= one.start + one.samples.shape[1] - 4800)
            np.testing.assert_array_equal(one.samples[0], samples[one.start :][: one.samples.size])

    def test_it_is_bounded_and_keeps_nothing_once_a_block_has_decoded(self):
        samples = np.zeros((8, 1 << 21), np.complex64)
        self.assertLessEqual(self.kept(samples, 61.44e6, 1 << 19).samples.nbytes, 40 << 20)
        self.assertEqual(self.kept(samples, RATE, 1 << 19, lambda: False).samples.size, 0)


class qa_signatures(gr_unittest.TestCase):
    def test_a_downlink_is_known_with_i_and_q_either_way_and_off_centre(self):
        for root in (25, 29, 34):
            samples = downlink(root)[0]
            for each, centre in ((swap(samples), 0), (shifted(samples, 3e5), 3e5)):
                self.assertEqual(signatures.find_downlink(each, RATE, {centre}).period_ms, 5)

    def test_a_sequence_in_every_slot_is_no_downlink(self):
        self.assertIsNone(signatures.find_downlink(downlink(period_ms=0.5)[0], RATE, {0}))


class qa_advice_on_outside_data(gr_unittest.TestCase):
    def test_recorded_downlinks_are_named(self):
        for name, rate, system in (
            ("lte_dl_6prb_cell1.cf32", "1.92M", "an LTE"),
            ("lte_dl_20mhz_hackrf_0_20ms.ci8", "19.2M", "an LTE"),
            ("nbiot_dl_standalone_cell0.cf32", "1.92M", "an NB-IoT"),
        ):
            summary = receive(outside_data.path(f"recorded/{name}"), "--rate", rate).summary
            self.assertIn(f"this is {system} downlink", summary["reason"])

    def test_field_recordings_decode_as_advised(self):
        for name, flags in (
            ("inverted.cf32", ["--rate=480k"]),
            ("iq_imbalance.sc16", ["--rate=1.92M"]),
            ("crystal_20ppm.sc16", ["--rate=480k", "--offset=0", "--max-cfo=500"]),
        ):
            path = outside_data.path(f"field/{name}")
            if not (summary := receive(path, *flags).summary)["blocks_ok"]:
                summary = receive(path, *followed(flags, summary)).summary
            self.assertEqual(summary["blocks_ok"], 4, name)


if __name__ == "__main__":
    gr_unittest.run(qa_advice)
