# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole ``zp`` receiver as one block."""

from typing import Any

from gnuradio import gr

from .ls_equalizer import ls_equalizer
from .lte_canceller import Watcher, lte_canceller
from .npusch_decoder import npusch_decoder
from .support_recovery import support_recovery
from .synchronizer import synchronizer


class zp_receiver(gr.hier_block2):
    """Samples at 15 kHz times ``subcarriers`` in; a PDU for each burst on ``pdus``.

    Args:
        method: How to find the support: a name in ``recovery.METHODS``.
        equalizer: "auto", "mmse", "joint", "ls", "ls-guard" or "none".
        cancel: False leaves LTE in, for comparison.
        tones: The sparsity if it is known, else 0 or None.
        seed: For the methods that draw random numbers.
        lte_bits: Whether to publish LTE's bits on the port of that name.

    The other arguments must be the transmitter's.
    """

    def __init__(
        self,
        method: str = "ml",
        equalizer: str = "auto",
        cancel: bool = True,
        tones: int | None = None,
        subcarriers: int = 600,
        padding: int = 144,
        cell_id: int = 0,
        rnti: int = 1,
        seed: int = 0,
        lte_bits: bool = False,
    ) -> None:
        samples_in = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "zp_receiver", samples_in, gr.io_signature(0, 0, 0))
        self._cancel = cancel
        sizes = (subcarriers, padding)
        self._synchronizer = synchronizer(*sizes, cell_id)
        self._canceller = lte_canceller("whitening" if cancel else "none", *sizes)
        self._support = support_recovery(method, tones, seed, None, *sizes)
        self._equalizer = ls_equalizer(equalizer, lte_bits, *sizes, cell_id, rnti)
        self._decoder = npusch_decoder(*sizes, cell_id, rnti)
        self.connect(
            self, self._synchronizer, self._canceller, self._support, self._equalizer, self._decoder
        )
        for block, port in ((self._decoder, "pdus"), (self._equalizer, "lte_bits")):
            self.message_port_register_hier_out(port)
            self.msg_connect(block, port, self, port)

    def set_method(self, method: str) -> None:
        self._support.set_method(method)

    def set_tones(self, tones: int | None) -> None:
        self._support.set_tones(tones)

    def set_equalizer(self, equalizer: str) -> None:
        self._equalizer.set_equalizer(equalizer)

    def set_cancel(self, cancel: bool) -> None:
        self._canceller.set_kind("whitening" if cancel else "none")
        self._cancel = cancel

    def watch_cancelled(self, watcher: Watcher) -> None:
        """See `lte_canceller.watch_cancelled`."""
        self._canceller.watch_cancelled(watcher)

    def summary(self) -> dict[str, Any]:
        """Counts so far, and the ``reason`` if no block has decoded."""
        summary: dict[str, Any] = {
            "lte_found": self._synchronizer.frames_with_lte > 0,
            "frames": self._synchronizer.frames,
            "bursts": self._decoder.bursts,
            "blocks_ok": self._decoder.blocks_ok,
        }
        if self._support.unconverged:
            summary["unconverged"] = self._support.unconverged
        return summary if self._decoder.blocks_ok else summary | {"reason": self._reason()}

    def _reason(self) -> str:
        if self._decoder.bursts and self._synchronizer.frames_with_lte and not self._cancel:
            return "no burst passed its CRC, with LTE left in"
        if self._decoder.bursts:
            return (
                f"no burst passed its CRC, and their pilots show an SNR of at most"
                f" {self._decoder.best_snr_db:.0f} dB;"
                " if that is enough, check the cell id, the RNTI and whether I and Q are swapped"
            )
        if self._synchronizer.frames:
            return "frames were found, but no NB-IoT with this cell id's pilots stands out in them"
        return (
            "no zp frame was found, by LTE's training or by NB-IoT's pilots;"
            " check the waveform, the sample rate, the cell id and whether I and Q are swapped"
        )
