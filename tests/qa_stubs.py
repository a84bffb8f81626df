# SPDX-License-Identifier: GPL-3.0-or-later
"""The stubs are true of the compiled modules, so mypy checks every call into C++."""

from gnuradio import gr_unittest, nbiot
from stub_check import differences, stubs_of

STUBS = {module.__name__.rpartition(".")[2]: (module, stub) for module, stub in stubs_of(nbiot)}


class qa_stubs(gr_unittest.TestCase):
    def test_every_compiled_module_matches_its_stub(self):
        self.assertLessEqual({"_kernels", "nbiot_python", "zp"}, set(STUBS))
        found = [
            line
            for module, stub in STUBS.values()
            for line in differences(module, stub.read_text())
        ]
        self.assertEqual(found, [], "\n".join(found))

    def test_a_stale_stub_is_found(self):
        for name, right, wrong, complaint in [
            ("npusch", "def gold(", "def silver(", "gold is not in the stub"),
            ("npusch", "def gold(", "def __getattr__(", "__getattr__ is not in the module"),
            ("npusch", "c_init: int, ", "", "gold takes"),
            ("npusch", "c_init: int", "seed: int", "gold takes"),
            ("npusch", "length: int", "*length: int", "gold takes"),
            ("npusch", "c_init: int", "c_init: float", "is int, not float"),
            ("npusch", "c_init: int", "c_init: Any", "no definite type"),
            ("npusch", "c_init: int", "c_init", "no definite type"),
            ("npusch", "c_init: int", "c_init: object", "is int, not object"),
            ("npusch", "length: int", "length: int = 1", "default"),
            ("npusch", "NDArray[np.bool_]]", "NDArray[np.uint8]]", "turbo_decode's result"),
            ("npusch", "NDArray[np.uint16]", "NDArray[np.uint16 | np.float32]", "positions"),
            ("npusch", "NDArray[np.uint16]", "np.ndarray", "no definite type"),
            ("samples", "    @property\n", "", "is a property"),
            ("samples", "def flush(", "def drain(", "Resampler.flush is not in the stub"),
            ("zp_link", "_TrainingFit | None", "_TrainingFit", "fit's result"),
            ("zp_link", "TIMING_GUARD: int", "TIMING_GUARD: float", "is int, not float"),
            ("nbiot_python", "power: float = 1.0", "power: float = 2.0", "default 1.0"),
            ("nbiot_python", "gr.sync_block", "gr.hier_block2", "does not derive"),
            ("_kernels", "from . import zp as zp\n", "", "zp is not in the stub"),
        ]:
            module, stub = STUBS[name]
            found = differences(module, stub.read_text().replace(right, wrong))
            self.assertIn(complaint, "\n".join(found), wrong)
