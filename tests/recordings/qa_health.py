# SPDX-License-Identifier: GPL-3.0-or-later
"""What is wrong with samples is counted and named, and clean ones draw no warning."""

from itertools import groupby, product

import numpy as np
import outside_data
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_forms import save, scratch_folder, stored
from vector_targets import each_target

from gnuradio.nbiot import _kernels
from gnuradio.nbiot.recordings import open_recording
from gnuradio.nbiot.recordings.formats import find_format
from gnuradio.nbiot.recordings.health import Health
from gnuradio.nbiot.recordings.wrong_format import suspect_format

NOISE = np.random.default_rng(2).standard_normal(20000).astype(np.float32).view(np.complex64)
FAULTS = st.tuples(
    st.integers(0, 3000),
    st.integers(1, 200),
    st.sampled_from([0, 0, np.nan, complex(1, np.inf), -np.inf, 9 - 9j]),
)


def warnings_of(path, sample_format=None):
    recording = open_recording(path, sample_format=sample_format)
    for _ in recording.chunks(1 << 16):
        pass
    return " | ".join(recording.warnings())


class qa_health(gr_unittest.TestCase):
    def warnings(self, samples, written, read_as):
        return warnings_of(save(scratch_folder(self) / "raw", stored(samples, written)), read_as)

    @settings(max_examples=60)
    @given(st.lists(FAULTS, max_size=8), st.lists(st.integers(0, 3000), max_size=5))
    def test_counts_match_a_plain_count_however_the_stream_is_cut(self, faults, cuts):
        samples = NOISE[:3000].copy()
        for start, length, value in faults:
            samples[start : start + length] = value
        runs = [len(list(run)) for zero, run in groupby(samples == 0) if zero]
        cleaned = np.where(np.isfinite(samples), samples, 0)
        values = cleaned.view(np.float32)
        expected = (
            np.count_nonzero(~np.isfinite(samples)),
            sum(run for run in runs if run >= 64),
            np.count_nonzero((values == values.max()) | (values == values.min())),
        )
        for _ in each_target(self):
            inspector, copy = _kernels.samples.Inspector(), samples.copy()
            for chunk in np.split(copy, sorted(cuts)):
                inspector.clean(chunk)
            self.assertEqual(
                (inspector.non_finite, inspector.zeros, inspector.at_extremes), expected
            )
            np.testing.assert_array_equal(copy, cleaned)

    def test_the_kernel_refuses_arrays_that_it_cannot_clean_in_place(self):
        for array in (
            NOISE[::2],
            NOISE.astype(complex),
            NOISE.reshape(2, -1),
            np.frombuffer(bytes(8), "c8"),
        ):
            with self.assertRaises((TypeError, ValueError)):
                _kernels.samples.Inspector().clean(array)

    def test_a_wrong_format_is_named(self):
        for level in (0.001, 0.02, 0.2):
            for written in ("ci16_le", "ci32_le", "ci8", "cu8")[: 2 if level < 0.01 else 4]:
                self.assertIn(
                    "integers read as floats",
                    self.warnings(level * NOISE, written, "cf32"),
                    (level, written),
                )
        for written, read_as in [
            ("cf64_le", "cf32"),
            ("cf32_be", "cf32"),
            ("cf32_le", "ci16"),
            ("cf32_le", "cu8"),
            ("cu8", "ci8"),
            ("ci8", "cu8"),
        ]:
            advice = f"try --format {written.removesuffix('32_le')}"
            self.assertIn(advice, self.warnings(0.1 * NOISE, written, read_as))

    def test_a_wrong_width_sign_or_byte_order_is_named(self):
        integers = ("ci8", "cu8", "ci16_le", "ci16_be", "cu16_le", "ci32_le", "ci32_be")
        bursts = np.convolve(NOISE, np.hanning(9) / 2, "same") * (np.arange(len(NOISE)) > 3000)
        for written, samples in product(integers, (0.02 * NOISE, 0.15 * bursts)):
            head = stored(samples, written).tobytes()
            for read_as in (*integers, "cf32_le"):
                advice = suspect_format(head, find_format(read_as)) or "none"
                expected = "none" if read_as == written else f"try --format {written}"
                self.assertTrue(advice.endswith(expected), (written, read_as, advice))

    def test_floats_of_any_kind_are_not_taken_for_other_integers(self):
        coarse = np.round(20 * NOISE) / 128
        for samples, written in product((0.1 * NOISE, coarse), ("cf32_le", "cf32_be", "cf64_le")):
            for read_as in ("ci16", "ci8", "cu8"):
                self.assertRegex(self.warnings(samples, written, read_as), f"--format {written}$")

    @settings(max_examples=60)
    @given(
        st.sampled_from(["ci8", "cu8", "ci16_le", "ci16_be", "cu16_le", "ci32_le"]),
        st.floats(-4, -0.3),
        st.sampled_from([0, 0.02, 0.3 - 0.2j]),
        st.sampled_from(["noise", "tone", "bursts", "widened", "image"]),
    )
    def test_the_right_format_is_never_doubted(self, datatype, level, dc, kind):
        at = np.arange(len(NOISE))
        tone = np.exp(0.31j * at)
        samples = 10**level * {
            "tone": 1.9 * tone,
            "bursts": tone * (at % 3000 < 300) + 0.01 * NOISE,
            "image": tone + 0.056j * tone.conj() + 0.1 * NOISE,
        }.get(kind, NOISE)
        values = (samples + dc).astype(complex).view(float).clip(-0.99, 0.99)
        if kind == "widened":
            values = np.round(values * 127) / 127 * 0.9999
        head = stored(values.view(complex), datatype).tobytes()
        self.assertIsNone(suspect_format(head, find_format(datatype)))

    def test_i_and_q_out_of_step_are_named(self):
        band = np.convolve(NOISE, np.hanning(30) / 40, "same") * np.exp(0.5j * np.arange(10000))
        for datatype, size in [("ci16_le", 2), ("cf32_le", 4), ("cu8", 1)]:
            data, sample_format = stored(band, datatype).tobytes(), find_format(datatype)
            self.assertIn(f"tail -c +{size + 1} ", suspect_format(data[size:], sample_format))
            self.assertIsNone(suspect_format(data[2 * size :], sample_format))

    def test_heavy_clipping_is_named_at_any_full_scale(self):
        clipped = np.clip(NOISE.view(np.float32), -1, 0.99).view(np.complex64)
        for scale, datatype in [(1, "ci8"), (1, "cu8"), (1 / 16, "ci16_le"), (7e4, "cf32_le")]:
            self.assertIn("heavy clipping: 3", self.warnings(scale * clipped, datatype, datatype))

    def test_sound_signals_draw_no_warning(self):
        tone = 0.5 * np.exp(2j * np.pi * np.arange(10000) * 7500 / 1.92e6)
        for samples, datatype in [
            (1e-20 * NOISE, "cf32_le"),
            (1e20 * NOISE, "cf32_le"),
            (tone, "cf32_le"),
            (0.001 * NOISE + 0.5 + 0.5j, "ci16_le"),
            (0.01 * NOISE, "cu8"),
        ]:
            self.assertEqual(self.warnings(samples, datatype, datatype), "", datatype)

    def test_real_recordings_draw_no_warning(self):
        for name in (
            "npusch_ota/v16_0_308000.sigmf-meta",
            "npusch_ota/3tone.cf32",
            "mixed/3tone_under_50prb.sigmf-meta",
            "npusch/1t15_bpsk_a16-2.cf32",
            "recorded/lte_dl_20mhz_hackrf_0_20ms.ci8",
        ):
            self.assertEqual(warnings_of(outside_data.path(name)), "", name)

    def test_missing_samples_count_only_before_a_sample(self):
        health = Health()
        for missing in (5, 70):
            health.clean(NOISE[:100].copy())
            health.count_gap(missing)
        self.assertEqual([health.missing_before(at) for at in (99, 100, 199, 200)], [0, 5, 5, 75])


if __name__ == "__main__":
    gr_unittest.run(qa_health)
