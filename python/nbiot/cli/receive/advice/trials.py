# SPDX-License-Identifier: GPL-3.0-or-later
"""Receives an excerpt again, with a limit on the work that does not depend on the machine."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ....control_burst import Record
from ....errors import InputError
from ....lte import Receiver
from ....lte.types import Samples
from ....transport_block import TransportBlock
from ..receiver import zp_input

# Work is counted in attempts at decoding, of about 2 ms each. Beside its attempts, a candidate
# costs so much by its fate, and a sample so much under LTE. Measured on simulated scenes.
_CANDIDATE_WORK = {"decoded": 6, "false_alarm": 6, "failed": 20, "cancelled": 20}
_SAMPLE_WORK = 3e-5
# For a trial's candidates. The true explanation decodes one of its first.
_MOST_WORK = 150
_CHUNK_SECONDS = 0.04
# Eleven frames of the usual size.
_ZP_SAMPLES = 1 << 20


@dataclass(frozen=True)
class Reading:
    """One way to read the kept samples: the options are those of the waveform's receiver."""

    waveform: str
    sample_rate: float
    options: dict[str, Any]
    swapped: bool = False


@dataclass(frozen=True)
class Result:
    """The blocks that decoded, in the excerpt's own samples, and the lte receiver's summary."""

    blocks: list[TransportBlock] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    work: float = 0.0


def run_trial(samples: Samples, reading: Reading) -> Result:
    """Settings that the receiver refuses decode nothing."""
    try:
        return (_receive_lte if reading.waveform == "lte" else _receive_zp)(samples, reading)
    except InputError:
        return Result()


def _as_read(samples: Samples, reading: Reading) -> Samples:
    return np.complex64(1j) * samples.conj() if reading.swapped else samples


def _receive_lte(samples: Samples, reading: Reading) -> Result:
    receiver = Receiver(reading.sample_rate, **reading.options, antennas=len(samples))
    records: list[Record] = []
    work = 0

    def heard() -> bool:
        summary = receiver.search.summary()
        return bool(summary["devices"] or summary.get("ruled_out"))

    def charge(candidate: dict[str, Any]) -> None:
        nonlocal work
        work += _CANDIDATE_WORK.get(candidate.get("fate", ""), 0) + candidate.get("attempts", 0)
        receiver.search.load.halted = work > _MOST_WORK

    receiver.search.on_trace = charge
    chunk = max(round(_CHUNK_SECONDS * reading.sample_rate), 1)
    for first in range(0, samples.shape[1], chunk):
        records += receiver.feed(_as_read(samples[:, first : first + chunk], reading))
        if receiver.search.load.halted or heard():
            break
    records += receiver.finish()
    blocks = [each for each in records if isinstance(each, TransportBlock) and each.crc_ok]
    return Result(blocks, receiver.summary(), work + _SAMPLE_WORK * samples.size)


def _receive_zp(samples: Samples, reading: Reading) -> Result:
    from ....zp.link import receive

    options = dict(reading.options)
    own_rate, resampler = zp_input(reading.sample_rate, options.pop("offset", 0.0), options)
    stride = reading.sample_rate / own_rate
    row = _as_read(samples[0, : round(_ZP_SAMPLES * stride)], reading)
    if resampler:
        row = np.concatenate([resampler.process(row), resampler.flush()])
    blocks = [
        replace(each, sample=round(each.sample * stride), length=round(each.length * stride))
        for each in receive(row, **options)
        if each.crc_ok
    ]
    return Result(blocks, {}, _SAMPLE_WORK * len(row))
