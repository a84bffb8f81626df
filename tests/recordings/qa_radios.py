# SPDX-License-Identifier: GPL-3.0-or-later
"""Setting up USRPs and SoapySDR's radios, and living with their habits. All are stand-ins."""

import re
import subprocess
import time
from runpy import run_path
from unittest import mock

import numpy as np
import sigmf
from gnuradio import blocks, gr, gr_unittest, nbiot, soapy, uhd
from receive_cases import case, receive
from recording_forms import scratch_folder
from stand_in_radio import StandInRadio, StandInSoapy

from gnuradio.nbiot import _installation
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.cli import companion, doctor
from gnuradio.nbiot.recordings.radio import open_radio

NOISE = np.random.default_rng(5).standard_normal(40000).astype(np.float32).view(np.complex64) / 8
KINDS = {"uhd": StandInRadio, "soapy": StandInSoapy}
# By the rate, for a B200: the band's edge, or as far as its clock and its 56 MHz filter allow.
B200_OFFSETS = {1.92e6: 0.96e6, 15.36e6: 7.68e6, 20e6: 0, 23.04e6: 0, 30.72e6: 0, 61.44e6: 0}


def opened(stand_in, address="", rate=None, **options):
    driver = "soapy" if isinstance(stand_in, StandInSoapy) else "uhd"
    with stand_in.installed():
        return open_radio(address, rate or stand_in._rate, 832e6, driver=driver, **options)


def samples_of(*chain):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(*chain, sink)
    run(graph)
    return np.array(sink.data(), np.complex64)


def changed(stand_in, **attributes):
    vars(stand_in).update(attributes)
    return stand_in


class qa_set_up(gr_unittest.TestCase):
    def test_the_rate_is_read_back(self):
        for kind in KINDS.values():
            radio = opened(kind(NOISE, 1923076.9), rate=1.92e6, gain_db=30.0)
            self.assertEqual(radio.sample_rate, 1923076.9)
            self.assertRegex("\n".join(radio.notes), r"^the radio runs at 1923076.9.*$")

    def test_each_call_fits_a_signature_of_gnu_radios_bindings(self):
        lime = changed(StandInSoapy(NOISE, 1e6), mixers=("RF", "BB"))
        usrp = StandInRadio(NOISE, 1e6)
        for stand_in, antenna, real in ((usrp, "RX2", uhd.usrp_source), (lime, "RX", soapy.source)):
            opened(stand_in, antenna=antenna, lo_offset_hz=5e5)
            methods = {name for name in vars(type(stand_in)) if re.match("(set|get|list)_", name)}
            self.assertLessEqual(methods, set(dict(stand_in.calls)))
            for name, arguments in stand_in.calls:
                types = [type(argument).__name__ for argument in arguments]
                types = [r"[Ll]ist\[str\]" if kind == "list" else rf"\S*{kind}" for kind in types]
                listed = "".join(rf", \w+: {kind}( = [^,]+?)?" for kind in types)
                signature = rf"{name}\(self: [\w.]+{listed}(, \w+: \S+ = [^,]+)*\) ->"
                self.assertRegex(getattr(real, name).__doc__, signature)

    def test_the_default_oscillator_offset_cuts_nothing_off(self):
        for rate, offset in B200_OFFSETS.items():
            stand_in = StandInRadio(NOISE, rate)
            self.assertEqual(opened(stand_in, gain_db=30.0).notes, [])
            self.assertEqual(stand_in.lo_offset, offset, rate)
        for bandwidth, offset in ((20e6, 2.32e6), (0.0, 7.68e6)):
            opened(stand_in := changed(StandInRadio(NOISE, 15.36e6), bandwidth=bandwidth))
            self.assertEqual(stand_in.lo_offset, offset)
            np.testing.assert_array_equal(samples_of(stand_in), NOISE)

    def test_a_larger_offset_is_taken_with_a_warning_of_what_it_costs(self):
        for offset in (10e6, -10e6):
            stand_in = StandInRadio(NOISE, 30.72e6)
            (note,) = opened(stand_in, gain_db=30.0, lo_offset_hz=offset).notes
            self.assertRegex(note, "cuts off 10000000 Hz.*at most 0$")
            kept = samples_of(stand_in).var() / NOISE.var()
            self.assertAlmostEqual(kept, 1 - 10 / 30.72, delta=0.02)

    def test_the_gain_is_the_middle_of_the_range_unless_given_and_is_read_back(self):
        for kind, asked, gain, said in (
            (StandInRadio, None, 38, "the gain is 38 dB, in the middle of 0 to 76"),
            (StandInRadio, 0.0, 0, "^$"),
            (StandInRadio, 90.0, 76, "76 dB, not 90"),
            (StandInSoapy, None, 24.5, "24.5 dB, in the middle of -12 to 61"),
            (StandInSoapy, 70.0, 61, "61 dB, not 70"),
        ):
            stand_in = kind([NOISE, NOISE], 1e6)
            notes = opened(stand_in, gain_db=asked, channels=[0, 1]).notes
            self.assertEqual(stand_in.gain, gain)
            self.assertRegex("".join(notes), said)
            self.assertLessEqual(len(notes), 1)

    def test_soapy_gets_a_filter_that_passes_the_band_and_no_agc(self):
        hackrf = [(width, width) for width in (1.75e6, 2.5e6, 3.5e6)]
        for filters, rate, width in (
            (StandInSoapy.filters, 1.92e6, 1.92e6),
            (hackrf, 2e6, 2.5e6),
            (hackrf, 4e6, 3.5e6),
        ):
            opened(stand_in := changed(StandInSoapy(NOISE, rate), filters=filters))
            self.assertEqual((stand_in.bandwidth, stand_in.lo_offset), (width, 0))
            self.assertFalse(stand_in.automatic_gain)

    def test_soapy_shifts_its_oscillator_only_with_a_digital_mixer(self):
        lime = changed(StandInSoapy(NOISE, 2e6), mixers=("RF", "BB"))
        self.assertEqual(opened(lime, gain_db=9.0, lo_offset_hz=1e6).notes, [])
        self.assertEqual((lime.lo_offset, lime.bandwidth), (1e6, 4e6))
        with self.assertRaisesRegex(nbiot.InputError, "leave out --lo-offset"):
            opened(StandInSoapy(NOISE, 2e6), lo_offset_hz=1e6)

    def test_a_soapy_address_may_start_with_the_drivers_bare_name(self):
        for typed, passed in {
            "": "",
            "rtlsdr": "driver=rtlsdr",
            "rtlsdr,serial=2": "driver=rtlsdr,serial=2",
            "serial=2,driver=lime": "serial=2,driver=lime",
        }.items():
            opened(stand_in := StandInSoapy(NOISE, 1e6), typed)
            self.assertEqual(stand_in.calls[0][1][0], passed)

    def test_a_radio_that_fails_is_named_in_one_line(self):
        for driver, module, name in (("uhd", uhd, "usrp_source"), ("soapy", soapy, "source")):
            absent = mock.patch.object(module, name, side_effect=RuntimeError("No devices\nfound"))
            with absent, self.assertRaisesRegex(nbiot.InputError, f"{driver}:x: No devices found"):
                open_radio("x", 1e6, 8e8, driver=driver)
            with self.assertRaisesRegex(nbiot.InputError, "(?i)antenna"):
                opened(KINDS[driver](NOISE, 1e6), antenna="roof")
        with self.assertRaisesRegex(nbiot.InputError, "Unsupported sample rate"):
            opened(StandInSoapy(NOISE, 30e6))

    def test_the_example_keeps_its_offset_within_what_the_radio_allows(self):
        folder, example = scratch_folder(self), _installation.examples() / "usrp_to_blocks.grc"
        subprocess.run(
            [*companion.command("grcc"), "-o", folder, example],
            env=_installation.companion_environment(),
            capture_output=True,
            check=True,
        )
        program = run_path(str(folder / "usrp_to_blocks.py"))
        for rate in (1.92e6, 15.36e6, 30.72e6):
            stand_in = changed(StandInRadio(NOISE, rate), set_time_unknown_pps=lambda time: None)
            with mock.patch.object(uhd, "usrp_source", return_value=stand_in):
                graph = program["usrp_to_blocks"](
                    samp_rate=rate, lte_prbs=6, pcap=str(folder / "a.pcap")
                )
            program["snippets_main_after_init"](graph)
            self.assertEqual(stand_in.lo_offset, B200_OFFSETS[rate])
            np.testing.assert_array_equal(stand_in._rows[0], NOISE)

    def test_the_doctor_names_soapys_drivers_by_their_files(self):
        (folder := scratch_folder(self)).joinpath("librtlsdrSupport.so").touch()
        with mock.patch.dict("os.environ", SOAPY_SDR_PLUGIN_PATH=str(folder)):
            self.assertRegex(doctor._soapy_drivers(), r"\brtlsdr\b")


class qa_streaming(gr_unittest.TestCase):
    def setUp(self):
        self.case = case("lte")
        self.flags = ("--freq", "832M", "--rate", self.case.rate, *self.case.flags)

    def test_an_overflow_behind_soapy_costs_only_its_burst(self):
        overflow = (self.case.sent[1].sample + 500, 2345)
        for has_clock, missing in ((False, 0), (True, 2345)):
            stand_in = StandInSoapy(self.case.samples, self.case.rate, [overflow])
            with changed(stand_in, has_clock=has_clock).installed():
                received = receive("Soapy:driver=rtlsdr", *self.flags)
            self.assertEqual(received.payloads, self.case.payloads[::2])
            summary = received.summary
            self.assertEqual((summary["gaps"], summary["missing_samples"]), (1, missing))
            self.assertIn("the gain is 24.5 dB", received.err)

    def test_soapys_second_channel_alone_or_both(self):
        rows = [np.zeros_like(self.case.samples), self.case.samples]
        for flags, antennas in ((("--channel", 1), 1), (("--channels", 2), 2)):
            with StandInSoapy(rows, self.case.rate).installed():
                received = receive("soapy:lime", *self.flags, *flags)
            self.assertEqual(received.payloads, self.case.payloads)
            self.assertEqual(received.summary["antennas"], antennas)

    def test_a_silent_radio_fails_the_run_once_its_samples_are_decoded_and_saved(self):
        copy, defaults = scratch_folder(self) / "copy", nbiot.radio_gaps.__init__.__defaults__
        impatient = (*defaults[:-1], 1.5)
        self.enterContext(mock.patch.object(nbiot.radio_gaps.__init__, "__defaults__", impatient))
        for driver, samples, blocks_ok in (("soapy", NOISE[:0], 0), ("uhd", self.case.samples, 3)):
            with KINDS[driver](samples, self.case.rate, goes_silent=True).installed():
                received = receive(f"{driver}:", *self.flags, "--duration", 9, "--annotate", copy)
            self.assertEqual((received.status, received.summary["blocks_ok"]), (1, blocks_ok))
            said = rf"(?s)still waiting.*sent nothing for 1.5 s after sample {len(samples)};[^\n]*$"
            self.assertRegex(received.err, said)
        self.assertEqual(len(sigmf.fromfile(f"{copy}.sigmf-meta").get_annotations()), 3)

    def test_a_flowgraph_with_a_silent_radio_ends(self):
        for options, fails in (({"max_silence": 0.5}, True), ({"duration": 0.02}, False)):
            radio = StandInRadio(NOISE, 1e6, goes_silent=True)
            gaps = nbiot.radio_gaps(1e6, **options)
            np.testing.assert_array_equal(samples_of(radio, blocks.copy(8), gaps), NOISE)
            self.assertEqual(gaps.failure is not None, fails)

    def test_a_slow_reader_is_not_taken_for_a_silent_radio(self):
        graph, gaps = gr.top_block(), nbiot.radio_gaps(1e6, 0, max_silence=0.5)
        radio, sink = StandInRadio(NOISE, 1e6), blocks.vector_sink_c()
        graph.connect(radio, gaps, blocks.throttle(8, 20_000), sink)
        run(graph)
        self.assertEqual((gaps.failure, len(sink.data())), (None, len(NOISE)))

    def test_packets_are_gathered_before_they_are_passed_on(self):
        radio, gaps = StandInRadio(np.tile(NOISE, 20), 2e6, paced=True), nbiot.radio_gaps(2e6)
        radio.set_min_output_buffer(0, 1 << 20)
        started = time.monotonic()
        with mock.patch.object(gaps, "process", wraps=gaps.process) as process:
            self.assertEqual(len(samples_of(radio, gaps)), 400_000)
        # Packets come every millisecond. Each call waits 5 ms, or takes 5 ms of samples.
        self.assertLessEqual(process.call_count, 2 * (time.monotonic() - started) / 0.005)

    def test_the_gap_that_a_lock_leaves_is_measured(self):
        counter = np.arange(300_000).astype(np.complex64)
        radio, gaps = StandInRadio(counter, 1e6, paced=True), nbiot.radio_gaps(1e6, warn=[].append)
        # gr-uhd stamps the first sample after each start.
        radio.start = lambda: radio._must_tag.add(0) or True
        graph, slow = gr.top_block(), blocks.throttle(8, 1e5)
        graph.connect(radio, gaps, slow, blocks.null_sink(8))
        graph.start()
        while radio.nitems_written(0) - gaps.health.samples < 8000:
            time.sleep(0.01)
        graph.lock()
        slow.set_sample_rate(1e9)
        graph.unlock()
        graph.wait()
        self.assertEqual(gaps.health.gaps, 1)
        self.assertEqual(gaps.health.samples + gaps.health.missing, len(counter))


if __name__ == "__main__":
    gr_unittest.run(qa_set_up)
    gr_unittest.run(qa_streaming)
