# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot separate: the letter's bare problem, on the user's own symbols and taps."""

import math
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import recovery, zp
from ..errors import InputError
from ..recordings import Recording, check_outputs, open_recording, output_file
from ..zp.lte_signal import checked_taps
from .output import Output
from .values import at_least

_MAX_FRAME_SAMPLES = 1 << 22
_NOTES = {"lte_found": "no LTE", "converged": "not converged", "explained": "more stands out"}
_ROW = "{:>6}  {:>9}  {:>5}  {:>7}  {:>7}  {}"


def add_arguments(parser: ArgumentParser) -> None:
    letter = zp.Geometry()
    add = parser.add_argument
    add("input", metavar="INPUT", help="whole symbols from sample 0: a recording, or - for a pipe")
    add(
        "--lte-taps",
        required=True,
        metavar="FILE",
        help="LTE's channel as .npy, of shape (taps,) or (frames, taps)",
    )
    add(
        "--frame-symbols",
        type=at_least(1),
        metavar="B",
        help="symbols that share one support (default: as the rows of taps imply, else 1)",
    )
    add("--tones", type=int, choices=recovery.TONE_COUNTS, help="the support's size, if known")
    add("--method", choices=recovery.METHODS, default="ml", help="finds the support (default ml)")
    add(
        "--equalizer",
        choices=("auto", *zp.EQUALIZERS),
        default="auto",
        help="estimates the symbols (default auto, which here is joint)",
    )
    add("--seed", type=at_least(0), default=0, metavar="N", help="for methods that draw at random")
    add("--format", help="of a raw INPUT: cf32, ci16, ci8, cu8... (default: by its name)")
    add(
        "--subcarriers",
        type=at_least(1),
        default=letter.subcarriers,
        metavar="N",
        help="LTE's subcarriers (default %(default)s)",
    )
    add(
        "--padding",
        type=at_least(1),
        default=letter.padding,
        metavar="V",
        help="zeros after each LTE block (default %(default)s)",
    )
    add(
        "--symbols-out",
        metavar="FILE",
        help="write NB-IoT's estimated bins as cf32: N + V values a symbol, zero off the support",
    )


def run(args: Namespace, output: Output) -> None:
    geometry = zp.Geometry(args.subcarriers, args.padding, taps=1)
    taps = _read_taps(args.lte_taps, geometry)
    report = _Report(output)
    interrupted = False
    with open_recording(args.input, sample_format=args.format) as recording:
        recording.select(antennas=1)
        frame_symbols = _frame_symbols(args.frame_symbols, recording, len(taps), geometry)
        if args.symbols_out is not None:
            check_outputs(["/dev/stdout", args.symbols_out], [*recording.files, args.lte_taps])
        frames = _frames(recording, frame_symbols, geometry, report.warnings)
        with nullcontext() if args.symbols_out is None else output_file(args.symbols_out) as file:
            try:
                for result in _separations(frames, taps, geometry, args, report.warnings):
                    if file is not None:
                        file.write(_nbiot_bins(result, geometry).tobytes())
                    report.frame(result)
            except KeyboardInterrupt:  # The frames done so far are kept.
                interrupted = True
    report.warnings += recording.warnings()
    report.summarise()
    if interrupted:
        raise KeyboardInterrupt


def _separations(
    frames: Iterator[NDArray[np.complex64]],
    taps: NDArray[Any],
    geometry: zp.Geometry,
    args: Namespace,
    warnings: list[str],
) -> Iterator[zp.Separation]:
    """A pipe's length shows only at its end, so the rows of taps are checked here as well."""
    method = recovery.create(args.method)
    index = -1
    for index, frame in enumerate(frames):
        if 1 < len(taps) <= index:
            raise InputError(
                f"{args.lte_taps} has only {len(taps)} rows of taps; check --frame-symbols"
            )
        yield zp.separate(
            frame,
            taps[index % len(taps)],
            geometry,
            method=method,
            equalizer=args.equalizer,
            tones=args.tones,
            seed=np.random.default_rng([args.seed, index]),
        )
    if index < 0:
        raise InputError(f"the input holds no whole symbol of {geometry.size} samples")
    if index + 1 < len(taps):
        warnings.append(f"{len(taps)} rows of taps met {index + 1} frames; check --frame-symbols")


def _read_taps(path: str, geometry: zp.Geometry) -> NDArray[Any]:
    """One row for each frame, or one for all."""
    try:
        taps = np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise InputError(f"cannot read the taps in {path}: {error.strerror}") from None
    except (ValueError, OverflowError, SyntaxError, TokenError):
        raise InputError(f"{path} is not a whole .npy array; write it with numpy.save") from None
    if taps.dtype.kind not in "cfiu" or taps.ndim not in (1, 2) or not taps.size:
        raise InputError(
            f"{path} must hold numbers of shape (taps,) or (frames, taps),"
            f" not {taps.dtype} of shape {taps.shape}"
        )
    rows = np.atleast_2d(taps)
    # Rows may be padded with zeros to any length.
    rows = rows[:, : 1 + np.flatnonzero(rows.any(axis=0)).max(initial=0)]
    try:
        for row in rows:
            checked_taps(row, geometry)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return rows


def _frame_symbols(
    asked: int | None, recording: Recording, tap_rows: int, geometry: zp.Geometry
) -> int:
    """The frame's length, checked against those of the input and the taps where they are known."""
    frame_symbols = asked or 1
    if recording.samples is not None:
        symbols, spare = divmod(recording.samples, geometry.size)
        if spare:
            raise InputError(
                f"{recording.name} has {recording.samples} samples, which is not whole symbols of"
                f" {geometry.size}; check --format, --subcarriers and --padding, or trim the file"
            )
        if tap_rows > 1 and not asked and symbols % tap_rows == 0:
            frame_symbols = symbols // tap_rows
        frame_symbols = min(frame_symbols, symbols)
        frames = math.ceil(symbols / frame_symbols)
        if tap_rows not in (1, frames):
            raise InputError(
                f"there are {tap_rows} rows of taps, but {symbols} symbols in frames of"
                f" {frame_symbols} need {frames}; check --frame-symbols"
            )
    if frame_symbols > (most := _MAX_FRAME_SAMPLES // geometry.size):
        raise InputError(f"--frame-symbols must be at most {most}, not {frame_symbols}")
    return frame_symbols


def _frames(
    recording: Recording, frame_symbols: int, geometry: zp.Geometry, warnings: list[str]
) -> Iterator[NDArray[np.complex64]]:
    for chunk in recording.chunks(frame_symbols * geometry.size):
        symbols, spare = divmod(len(chunk), geometry.size)
        if symbols:
            yield chunk[: len(chunk) - spare].reshape(symbols, geometry.size)
        if spare:
            warnings.append(f"the last symbol is cut after {spare} samples, and was left out")


def _nbiot_bins(result: zp.Separation, geometry: zp.Geometry) -> NDArray[np.complex64]:
    bins = np.zeros((len(result.symbols), geometry.size), "<c8")
    bins[:, result.bins] = result.symbols * math.sqrt(result.tone_power)
    return bins


class _Report:
    """Prints each frame, and counts them for the summary."""

    def __init__(self, output: Output) -> None:
        self.warnings: list[str] = []
        self._output = output
        self._counts = Counter(frames=0, symbols=0, found=0, not_converged=0, unexplained=0)

    def frame(self, result: zp.Separation) -> None:
        def level(power: float) -> float | None:
            known = result.tone_power and power
            return round(10 * math.log10(result.tone_power / power), 1) if known else None

        fields = {
            "index": self._counts["frames"],
            "first_bin": result.support.first_bin if result.support else None,
            "tones": len(result.bins),
            "snr_db": level(result.noise_power),
            "sir_db": level(result.lte_power),
        }
        flags = {
            "lte_found": result.lte_power > 0,
            "converged": result.converged,
            "explained": result.explained,
        }
        self._output.record({"type": "frame", **fields, **flags})
        if not self._counts["frames"]:
            self._row("frame", "first bin", "tones", "SNR dB", "SIR dB", "")
        notes = (_NOTES[flag] for flag, holds in flags.items() if not holds)
        self._row(*("-" if value is None else value for value in fields.values()), ", ".join(notes))
        self._counts.update(
            frames=1,
            symbols=len(result.symbols),
            found=int(result.support is not None),
            not_converged=int(not result.converged),
            unexplained=int(not result.explained),
        )

    def summarise(self) -> None:
        counts, output = self._counts, self._output
        if counts["unexplained"]:
            self.warnings.append(
                f"more stands out than the support found in {counts['unexplained']} frames:"
                " there is a second signal, or the support, the taps or --frame-symbols is wrong"
            )
        for warning in self.warnings:
            output.warn(warning)
        summary: dict[str, Any] = {"type": "summary", **counts, "warnings": self.warnings}
        output.text(f"\nNB-IoT found in {counts['found']} of {counts['frames']} frames.")
        if not counts["found"]:
            summary["reason"] = (
                "The method did not converge; try --method ml."
                if counts["not_converged"]
                else "No run of bins stands out from LTE and noise. If one should, check the taps,"
                " or pool more symbols with --frame-symbols."
            )
            output.text(summary["reason"])
        output.record(summary)

    def _row(self, *cells: object) -> None:
        self._output.text(_ROW.format(*cells).rstrip())
