# SPDX-License-Identifier: GPL-3.0-or-later
"""The stage between the support and the decoder, for ``ls_equalizer`` and the whole receiver."""

from dataclasses import dataclass

from ...errors import require_choice
from ...recovery import Support
from .demodulation import EQUALIZERS, Demodulated, Demodulator, LteBits
from .support import is_correctable


@dataclass(frozen=True)
class Equalizer:
    """Which equaliser to run, and whether LTE's bits are wanted too."""

    name: str
    lte_bits: bool = False

    def __post_init__(self) -> None:
        require_choice("the equalizer", self.name, EQUALIZERS)

    def __call__(
        self, frame: Demodulator, support: Support | None, method: str
    ) -> tuple[Demodulated | None, LteBits | None]:
        """NB-IoT's burst on the support that this method found, and LTE's bits."""
        burst = frame.run(self.name, support, is_correctable(method)) if support else None
        return burst, frame.lte_bits_before_and_after(burst) if self.lte_bits else None
