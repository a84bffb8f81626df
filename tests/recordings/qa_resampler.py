# SPDX-License-Identifier: GPL-3.0-or-later
"""The resampler against the closed form of a sum of tones."""

import math

import numpy as np
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st
from vector_targets import each_target

from gnuradio.nbiot import InputError, _kernels
from gnuradio.nbiot.resampler import Resampler, resample

RATES = [
    (640e3, 1.92e6),
    (1e6, 1.92e6),
    (2.048e6, 1.92e6),
    (30.72e6, 1.92e6),
    (20e6, 23.04e6),
    (20e6, 9e6),
    (2000000.0529, 1.92e6),
    (1.92e6, 1920001.0),
    (61.44e6, 240e3),
]


def tones(frequencies, rate, count):
    return np.exp(2j * np.pi * np.outer(np.arange(count) / rate, frequencies)).sum(axis=1)


def middle_db(samples):
    return 20 * np.log10(np.abs(samples[len(samples) // 4 : -len(samples) // 4]).max())


def noise(count):
    return np.random.default_rng(1).standard_normal(2 * count).astype(np.float32).view(np.complex64)


class qa_resampler(gr_unittest.TestCase):
    def test_passband_tones_come_out_on_time_and_80_db_clean(self):
        for before, after in RATES:
            count = int(400 * max(1, before / after))
            for edge in (-0.4, 0.013, 0.27, 0.4):
                frequency = [edge * min(before, after)]
                output = resample(tones(frequency, before, count), before, after)
                self.assertEqual(len(output), math.ceil(count * after / before - 1e-6))
                error = output - tones(frequency, after, len(output))
                self.assertLess(middle_db(error), -80, (before, after, edge))

    def test_the_stopband_is_80_db_down(self):
        for frequency in np.linspace(1.152e6, 15.3e6, 60):
            output = resample(tones([frequency], 30.72e6, 4000), 30.72e6, 1.92e6)
            self.assertLess(middle_db(output), -80, frequency)

    def test_the_shift_comes_before_the_filter(self):
        mixed = tones([-2.79e6 + 50e3, 1e6], 15.36e6, 30000)
        output = resample(mixed, 15.36e6, 1.92e6, shift_hz=2.79e6)
        self.assertLess(middle_db(output - tones([50e3], 1.92e6, len(output))), -80)

    def test_equal_rates_are_only_shifted(self):
        samples = noise(10000)
        np.testing.assert_array_equal(resample(samples, 9e6, 9e6), samples)
        shifted = resample(samples, 9e6, 9e6, shift_hz=1234.5)
        np.testing.assert_allclose(shifted, samples * tones([1234.5], 9e6, 10000), atol=1e-5)

    @settings(max_examples=40)
    @given(st.sampled_from([*RATES, (9e6, 9e6)]), st.lists(st.integers(0, 9000), max_size=8))
    def test_cuts_leave_no_trace_and_flush_starts_afresh(self, rates, cuts):
        resampler = Resampler(*rates, shift_hz=-25779.5)
        outputs = [
            np.concatenate([*map(resampler.process, chunks), resampler.flush()])
            for chunks in ([noise(9000)], np.split(noise(9000), sorted(cuts)))
        ]
        np.testing.assert_array_equal(*outputs)

    def test_every_vector_target_agrees(self):
        outputs = []
        for _ in each_target(self):
            outputs.append(np.concatenate([resample(noise(3000), *rates) for rates in RATES]))
        for output in outputs[:-1]:
            np.testing.assert_allclose(output, outputs[-1], atol=1e-5)

    def test_impossible_requests_are_refused(self):
        for rates, options in [
            ((0, 1e6), {}),
            ((math.nan, 1e6), {}),
            ((1e-300, 1e300), {}),
            ((1e300, 1e-300), {}),
            ((1e9, 1e3), {}),
            ((2e6, 1e6), {"passband_hz": 0.5e6}),
            ((2e6, 1e6), {"passband_hz": 499999.9}),
            ((2e6, 1e6), {"stopband_hz": 0.0}),
            ((2e6, 1e6), {"shift_hz": math.nan}),
        ]:
            with self.assertRaises(InputError, msg=(rates, options)):
                Resampler(*rates, **options)
        with self.assertRaises(ValueError):
            Resampler(2e6, 1e6).process(np.zeros((2, 2)))

    @given(st.integers(-1, 40), st.integers(-1, 5000), st.floats(-0.1, 0.6), st.floats(0, 1))
    def test_the_kernel_refuses_or_gives_the_right_count(self, up, down, passband, width):
        try:
            kernel = _kernels.samples.Resampler(up, down, passband, passband + 0.01 + width, 0.1)
        except ValueError:
            return
        count = len(kernel.process(noise(5000))) + len(kernel.flush())
        self.assertEqual(count, -(-5000 * up // down))


if __name__ == "__main__":
    gr_unittest.run(qa_resampler)
