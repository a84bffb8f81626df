# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole ``lte`` receiver as one block."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gnuradio import gr
from numpy.typing import NDArray

from ..errors import InputError, require_antennas
from ..lte.frontend import Spectrogram
from ..lte.live_view import LiveView
from ..lte.receiver import Receiver
from ..lte.types import PrbSignal, Samples
from ..nbiot_python import Spacer
from ..npusch import BaseSequence, CyclicShift
from ._base import buffer_samples
from ._searching import SearchingSink


class _Stages(SearchingSink):
    """`prb_canceller` and `npusch_search` in one, which spares the stream and tags between them."""

    def __init__(
        self, receiver: Receiver, antennas: int, view: LiveView | None, shed: bool
    ) -> None:
        super().__init__("lte_stages", receiver.search, antennas, shed)
        self._canceller, self._view = receiver.canceller, view
        self.on_signals: Callable[[list[PrbSignal]], None] = lambda signals: None

    def hand_over(self, items: Iterable[PrbSignal]) -> None:
        self.on_signals(signals := list(items))
        super().hand_over(signals)

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        self.hand_over(self._canceller.feed(items))
        if self._view:
            self._view.add_samples(items)

    def gap(self, missing: int) -> None:
        self.hand_over(self._canceller.gap(missing))

    def finish(self) -> None:
        self.hand_over(self._canceller.flush())
        super().finish()
        if self._view:
            self._view.changes += 1


def _plan_gnu_radios_fft_first() -> None:
    """If a kernel sets FFTW up first, the Qt sinks cannot read GNU Radio's stored wisdom."""
    from gnuradio import fft

    fft.fft_vcc(2, True, [])


class lte_receiver(gr.hier_block2):
    """Samples at any rate in; a PDU for each NPUSCH format 1 burst on ``pdus``.

    Args:
        cell_id: None finds the cells.
        rnti: One device's, or several. None finds the devices.
        offset: In Hz, the NB-IoT carrier's centre; or with ``lte_prbs`` or ``prb``, the LTE
            carrier's. None searches the whole band.
        lte_prbs: The LTE carrier's width. None searches for it, unless only ``offset`` is given.
        prb: NB-IoT's PRB. None watches those where it may be, and the guard bands.
        max_cfo: In Hz, how far off in frequency the signals may be; at most 50000. None lets the
            whole recording be 50 kHz off, with its devices within 2 kHz of each other.
        cancel: False leaves LTE in, for comparison.
        spectrogram: Whether to keep what `spectrograms` returns.
        antennas: 1 to 8, each with its own input. Their gains and phases need not be known.
        control: Whether to publish preambles and acknowledgements too, on the port ``control``.
        prompt: Whether a strong burst's PDU comes at once, and so may overtake others. False waits
            about 0.2 s for the bursts that began before it, and for a part beyond a pause.
        shed: For a live source: whether to give up the least likely candidates while the search
            lags. The summary counts them.
        displays: Whether to keep what `qwidget` shows.

    The other arguments are the fields of `Cell` and `Grant`. One that is None is searched for.
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        cell_id: int | None = None,
        rnti: int | Sequence[int] | None = None,
        offset: float | None = None,
        lte_prbs: int | None = None,
        prb: int | None = None,
        group_hopping: bool | None = None,
        delta_ss: int | None = None,
        base_sequence: BaseSequence = None,
        cyclic_shift: CyclicShift | None = None,
        spacing: int | None = None,
        tones: int | None = None,
        subcarrier: int | None = None,
        mcs: int | None = None,
        resource_units: int | None = None,
        repetitions: int | None = None,
        rv: int | None = None,
        frame: int | None = None,
        slot: int | None = None,
        max_cfo: float | None = None,
        cancel: bool = True,
        spectrogram: bool = False,
        antennas: int = 1,
        control: bool = False,
        prompt: bool = False,
        shed: bool = False,
        displays: bool = False,
    ) -> None:
        require_antennas(antennas)
        samples_in = gr.io_signature(antennas, antennas, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "lte_receiver", samples_in, gr.io_signature(0, 0, 0))
        if displays:
            _plan_gnu_radios_fft_first()
        self._receiver = Receiver(
            sample_rate,
            cell_id=cell_id,
            rnti=rnti,
            offset=offset,
            lte_prbs=lte_prbs,
            prb=prb,
            group_hopping=group_hopping,
            delta_ss=delta_ss,
            base_sequence=base_sequence,
            cyclic_shift=cyclic_shift,
            spacing=spacing,
            tones=tones,
            subcarrier=subcarrier,
            mcs=mcs,
            resource_units=resource_units,
            repetitions=repetitions,
            rv=rv,
            frame=frame,
            slot=slot,
            max_cfo=max_cfo,
            cancel=cancel,
            spectrogram=spectrogram or displays,
            antennas=antennas,
            control=control,
            prompt=prompt,
        )
        self._view = LiveView(self._receiver, sample_rate) if displays else None
        self._stages = _Stages(self._receiver, antennas, self._view, bool(shed))
        # A block that produced nothing waits for the next to leave `work`; a radio must not.
        for port in range(antennas):
            spacer = Spacer()
            spacer.set_min_output_buffer(0, buffer_samples(sample_rate))
            self.connect((self, port), spacer, (self._stages, port))
        self._deliver_to = self._stages._deliver_to
        for name in ("pdus", "control"):
            self.message_port_register_hier_out(name)
            self.msg_connect(self._stages, name, self, name)

    def _trace_to(self, on_record: Callable[[dict[str, Any]], object]) -> None:
        self._receiver.search.on_trace = on_record

    def _watch_input(
        self, on_signals: Callable[[list[PrbSignal]], None], on_samples: Callable[[Samples], None]
    ) -> None:
        """In the front end's thread: what it made of some samples, and then those samples."""
        self._stages.on_signals, self._stages.after_process = on_signals, on_samples

    def set_cancel(self, cancel: bool) -> None:
        self._receiver.canceller.cancel = cancel

    def qwidget(self) -> Any:
        """A new PyQt widget with the spectrum, waterfalls, constellation and latest records."""
        if self._view is None:
            raise InputError("qwidget needs a receiver that was made with displays=True")
        from ._displays import Displays

        return Displays(self._view)

    def summary(self) -> dict[str, Any]:
        """What was found so far, and the ``reason`` if no block has decoded."""
        return self._receiver.summary()

    def spectrograms(self) -> list[Spectrogram]:
        """One for each watched carrier, once the flowgraph has ended."""
        return self._receiver.spectrograms()
