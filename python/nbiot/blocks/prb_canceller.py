# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ block that takes NB-IoT carriers out of LTE."""

from .. import nbiot_python
from ..errors import require_antennas
from ..lte.frontend import CarrierSettings, Spectrogram, Summary, to_spectrogram, to_summary


class prb_canceller(nbiot_python.prb_canceller):
    """Samples at any rate in; each watched carrier out at 480 ksps, with LTE cancelled.

    The output comes in tagged segments of about 40 ms, in which several carriers take turns.
    Each antenna has an input and an output. The arguments are those of `lte_receiver`.
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        offset: float | None = None,
        lte_prbs: int | None = None,
        prb: int | None = None,
        max_cfo: float | None = None,
        cancel: bool = True,
        spectrogram: bool = False,
        antennas: int = 1,
    ) -> None:
        require_antennas(antennas)
        CarrierSettings(sample_rate, offset, lte_prbs, prb, max_cfo)
        super().__init__(sample_rate, offset, lte_prbs, prb, max_cfo, cancel, spectrogram, antennas)

    def summary(self) -> Summary:
        return to_summary(self.summary_fields())

    def spectrograms(self) -> list[Spectrogram]:
        return [to_spectrogram(each) for each in self.spectrogram_fields()]
