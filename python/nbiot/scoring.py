# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting errors by comparing what was received with what was sent."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .transport_block import TransportBlock

# Far more than a flowgraph's buffers hold, so a block that leaves this window is truly lost.
_OPEN_BLOCKS = 4096


@dataclass
class _Pair:
    sent: TransportBlock
    counts: Counter[str]
    answered: bool = False
    first: "_Pair | None" = None
    """A retransmission's block is counted there."""


class Score:
    """Pairs blocks by their place in the stream, so a missed one shifts no other.

    A block that never arrives is lost, and half its bits count as wrong, as if guessed.
    """

    def __init__(self) -> None:
        self._open: deque[_Pair] = deque()
        self._closed: Counter[str] = Counter()

    def sent(self, block: TransportBlock) -> None:
        first = None
        if block.details.get("transmission", 1) > 1:
            firsts = (each for each in reversed(self._open) if not each.first)
            first = next((each for each in firsts if each.sent.payload == block.payload), None)
        self._open.append(_Pair(block, Counter() if first else _compare(block, None), first=first))
        if len(self._open) > _OPEN_BLOCKS:
            self._closed.update(self._open.popleft().counts)

    def received(self, block: TransportBlock) -> None:
        if pair := self._pair_for(block):
            counts, pair = _compare(pair.sent, block), pair.first or pair
            if not pair.answered or counts["blocks_ok"] > pair.counts["blocks_ok"]:
                pair.counts, pair.answered = counts, True
            self._closed["false_blocks"] += block.crc_ok and not counts["blocks_ok"]
        else:
            self._closed["false_blocks"] += block.crc_ok

    def _pair_for(self, block: TransportBlock) -> _Pair | None:
        """Of the bursts at its place, the one on its tones, or else the last one sent."""
        last = None
        for pair in reversed(self._open):
            if 2 * abs(pair.sent.sample - block.sample) < pair.sent.length:
                if _allocation(pair.sent) == _allocation(block):
                    return pair
                last = last or pair
        return last

    def summary(self) -> dict[str, Any]:
        """Counts and rates over every block sent. A rate is None until there is one."""
        return _with_rates([self._closed, *(pair.counts for pair in self._open)])

    def recent(self, blocks: int, under_way: int) -> dict[str, Any]:
        """The same over the last blocks, less up to `under_way` new ones that may still arrive."""
        end = len(self._open)
        while end > max(0, len(self._open) - under_way) and not self._open[end - 1].answered:
            end -= 1
        return _with_rates(self._open[at].counts for at in range(max(0, end - blocks), end))


def readable(summary: dict[str, Any]) -> dict[str, str]:
    """A summary's rates for people, each with its counts."""

    def rate(errors: int, bits: int) -> str:
        return f"{errors / bits:.2g} ({errors}/{bits})" if bits else "-"

    return {
        "blocks delivered": f"{summary['blocks_ok']} of {summary['blocks_sent']}",
        "tones found": f"{100 * (summary['support_rate'] or 0):.0f} %",
        "BER before decoding": rate(summary["raw_bit_errors"], summary["raw_bits"]),
        "BER after decoding": rate(summary["bit_errors"], summary["bits"]),
    }


def _allocation(block: TransportBlock) -> tuple[int, int | None, int | None]:
    return block.tones, block.subcarrier, block.details.get("spacing_hz")


def _compare(sent: TransportBlock, received: TransportBlock | None) -> Counter[str]:
    coded = np.zeros(0, np.uint8) if sent.coded_bits is None else sent.coded_bits
    found = received is not None and (received.tones, received.subcarrier) == (
        sent.tones,
        sent.subcarrier,
    )
    return Counter(
        blocks_sent=1,
        blocks_ok=int(
            received is not None and received.crc_ok and received.payload == sent.payload
        ),
        supports_found=int(found),
        raw_bits=coded.size,
        raw_bit_errors=_errors(coded, received.coded_bits if received else None),
        bits=sent.tbs,
        bit_errors=_errors(_bits(sent.payload), _bits(received.payload) if received else None),
    )


def _bits(payload: bytes) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(payload, np.uint8))


def _errors(sent: NDArray[np.uint8], received: NDArray[np.uint8] | None) -> int:
    if received is None or received.size != sent.size:
        return sent.size // 2
    return int(np.count_nonzero(sent.ravel() != received.ravel()))


def _with_rates(parts: Iterable[Counter[str]]) -> dict[str, Any]:
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part)
    total["blocks_lost"] = total["blocks_sent"] - total["blocks_ok"]
    counts = (
        "blocks_sent",
        "blocks_ok",
        "blocks_lost",
        "false_blocks",
        "raw_bit_errors",
        "raw_bits",
        "bit_errors",
        "bits",
    )
    rates = {
        "raw_ber": ("raw_bit_errors", "raw_bits"),
        "ber": ("bit_errors", "bits"),
        "block_loss": ("blocks_lost", "blocks_sent"),
        "support_rate": ("supports_found", "blocks_sent"),
    }
    return {name: total[name] for name in counts} | {
        name: total[part] / total[whole] if total[whole] else None
        for name, (part, whole) in rates.items()
    }
