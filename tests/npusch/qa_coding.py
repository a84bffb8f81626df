# SPDX-License-Identifier: GPL-3.0-or-later
"""The coding chain, against outside vectors and the laws it must obey."""

import numpy as np
import outside_data
from gnuradio import gr_unittest
from hypothesis import given
from hypothesis import strategies as st

from gnuradio.nbiot import Grant, InputError, _kernels, npusch
from gnuradio.nbiot.npusch import tables, turbo


def bits_of(text):
    return np.array(list(text), np.uint8)


def noisy_blocks(rng, count, size, ebn0_db):
    """Blocks that end in their CRC, and their soft bits after BPSK in white noise."""
    payloads = rng.integers(0, 2, (count, size - 24), np.uint8)
    blocks = np.array([np.concatenate([bits, npusch.crc24a(bits)]) for bits in payloads])
    signs = 1.0 - 2 * np.array([turbo.encode(block) for block in blocks])
    deviation = np.sqrt(3 * (size + 4) / size / 2 / 10 ** (ebn0_db / 10))
    return blocks, (signs + deviation * rng.standard_normal(signs.shape)).astype(np.float32)


class qa_outside_vectors(gr_unittest.TestCase):
    def test_crc(self):
        for case in outside_data.read_json("bits/crc24a.json"):
            bits = np.unpackbits(np.frombuffer(bytes.fromhex(case["payload_hex"]), np.uint8))
            self.assertEqual(np.packbits(npusch.crc24a(bits)).tobytes().hex(), case["crc_hex"])

    def test_gold(self):
        for case in outside_data.read_json("bits/gold.json"):
            np.testing.assert_array_equal(npusch.gold(case["c_init"], 2048), bits_of(case["c"]))

    def test_turbo_encoder_and_rate_matching(self):
        streams = {}
        for case in outside_data.read_json("bits/turbo.json"):
            streams[case["K"]] = turbo.encode(bits_of(case["input"])).ravel()
            np.testing.assert_array_equal(
                streams[case["K"]], bits_of(case["d0"] + case["d1"] + case["d2"])
            )
        for case in outside_data.read_json("bits/rate_match.json"):
            positions = npusch.rate_match_positions(case["K"], case["E"], case["rv"])
            np.testing.assert_array_equal(streams[case["K"]][positions], bits_of(case["e"]))

    def test_decoder_mends_outside_codewords(self):
        rng = np.random.default_rng(1)
        for case in outside_data.read_json("bits/turbo.json"):
            signs = 1.0 - 2 * bits_of(case["d0"] + case["d1"] + case["d2"]).reshape(1, 3, -1)
            bits, crc_ok = turbo.decode(signs + 0.8 * rng.standard_normal(signs.shape))
            np.testing.assert_array_equal(bits[0], bits_of(case["input"]))
            self.assertTrue(crc_ok[0])


class qa_coding(gr_unittest.TestCase):
    def test_check_values(self):
        digits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
        self.assertEqual(np.packbits(npusch.crc24a(digits)).tobytes().hex(), "cde703")
        np.testing.assert_array_equal(
            npusch.gold(35, 32), bits_of("10111010011011101010010100000111")
        )

    @given(
        st.sampled_from(tables.TONE_COUNTS),
        st.integers(0, 13),
        st.sampled_from(tables.RESOURCE_UNIT_COUNTS),
        st.integers(0, 1),
        st.integers(0, 2**32),
    )
    def test_two_passes_of_any_grant_decode(self, tones, mcs, units, rv, seed):
        mcs = min(mcs, 10) if tones == 1 else mcs
        grant = Grant(seed % 65536, 15000, tones, 0, mcs, units, repetitions=2, rv=rv)
        payload = np.random.default_rng(seed).bytes(grant.tbs // 8)
        symbols = npusch.modulate(npusch.encode(payload, grant, 7), grant.bits_per_symbol)
        soft = npusch.combine(npusch.soft_bits(symbols, 1.0, grant.bits_per_symbol), grant, 7)
        bits, crc_ok = turbo.decode(soft[None])
        self.assertEqual((npusch.payload_of(bits[0]), crc_ok[0]), (payload, True))
        self.assertAlmostEqual(npusch.agreement(bits[0], soft), 1.0, places=5)

    def test_block_loss_at_the_waterfall(self):
        blocks, soft = noisy_blocks(np.random.default_rng(2), 1000, 1024, ebn0_db=0.8)
        bits, crc_ok = turbo.decode(soft)
        np.testing.assert_array_equal(crc_ok, (bits == blocks).all(axis=1))
        self.assertLessEqual(np.count_nonzero(~crc_ok), 30)

    def test_result_depends_on_neither_vector_target_nor_neighbours(self):
        _, soft = noisy_blocks(np.random.default_rng(3), 37, 208, ebn0_db=0.5)
        targets = _kernels.vector_targets()
        self.addCleanup(_kernels.use_vector_target, targets[0])
        _kernels.use_vector_target(targets[-1])
        bits, crc_ok = turbo.decode(soft)
        self.assertTrue(crc_ok.any() and not crc_ok.all())
        for target in targets:
            _kernels.use_vector_target(target)
            np.testing.assert_array_equal(turbo.decode(soft[::-1])[0][::-1], bits)

    def test_any_scale_decodes(self):
        blocks, soft = noisy_blocks(np.random.default_rng(4), 4, 104, ebn0_db=5)
        for scale in (1e-30, 1e30):
            np.testing.assert_array_equal(turbo.decode(soft * np.float32(scale))[0], blocks)

    def test_silence_does_not_pass_the_crc(self):
        for value in (0, np.nan):
            self.assertFalse(turbo.decode(np.full((1, 3, 44), value, np.float32))[1][0])

    def test_bad_shapes_are_refused(self):
        for shape in [(3, 44), (1, 2, 44), (1, 3, 45), (1, 3, 0)]:
            self.assertRaises(ValueError, turbo.decode, np.zeros(shape, np.float32))
        self.assertRaises(ValueError, turbo.encode, np.zeros(41, np.uint8))
        self.assertRaises(ValueError, npusch.gold, 1, -1)
        self.assertRaisesRegex(InputError, "carries 7 bytes", npusch.encode, b"x", Grant(), 0)
