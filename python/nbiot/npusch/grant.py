# SPDX-License-Identifier: GPL-3.0-or-later
"""What a cell announces and what it grants a device (TS 36.213, 16.5.1)."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, require_choice
from .numerology import NUMEROLOGIES, PAUSE_SAMPLES, SAMPLES_BETWEEN_PAUSES, Numerology
from .tables import (
    CYCLIC_SHIFTS,
    DMRS_PHASES,
    REPETITION_COUNTS,
    RESOURCE_UNIT_COUNTS,
    SINGLE_TONE_TBS_ROW,
    SLOTS_PER_UNIT,
    TONE_COUNTS,
    TRANSPORT_BLOCK_SIZES,
)

CRC_BITS = 24

BaseSequence = int | Sequence[int | None] | None
CyclicShift = int | Sequence[int]


@dataclass(frozen=True)
class Cell:
    """The cell's settings that shape the uplink.

    Attributes:
        cell_id: 0 to 503.
        group_hopping: Whether the DMRS sequence changes from slot to slot.
        delta_ss: Group hopping's offset, 0 to 29.
        base_sequence: The signalled DMRS sequences for 3, 6 and 12 tones (0 to 11, 13 and 29), or
            one for all three. None, for all or for one, derives it from cell_id.
        cyclic_shift: The DMRS shift settings for 3 and 6 tones (0 to 2 and 3), or one for both.
    """

    cell_id: int = 0
    group_hopping: bool = False
    delta_ss: int = 0
    base_sequence: BaseSequence = None
    cyclic_shift: CyclicShift = 0

    def __post_init__(self) -> None:
        require_choice("the cell id", self.cell_id, range(504))
        require_choice("delta_ss", self.delta_ss, range(30))
        self._settle("cyclic_shift", CYCLIC_SHIFTS, optional=False)
        self._settle("base_sequence", DMRS_PHASES, optional=True)

    def require_dmrs(self, tones: int) -> None:
        """Raise InputError if the signalled sequence or shift does not exist for these tones."""
        if (sequence := self.base_sequence_for(tones)) is not None:
            sequences = range(len(DMRS_PHASES[tones]))
            require_choice(f"the base sequence for {tones} tones", sequence, sequences)
        if tones in CYCLIC_SHIFTS:
            shifts = range(len(CYCLIC_SHIFTS[tones]))
            require_choice(
                f"the cyclic shift for {tones} tones", self.cyclic_shift_for(tones), shifts
            )

    def base_sequence_for(self, tones: int) -> int | None:
        """The one signalled for these tones, if any."""
        if tones not in DMRS_PHASES:
            return None
        if isinstance(self.base_sequence, Sequence):
            return self.base_sequence[sorted(DMRS_PHASES).index(tones)]
        return self.base_sequence

    def cyclic_shift_for(self, tones: int) -> int:
        """The setting for 3 or 6 tones."""
        if isinstance(self.cyclic_shift, Sequence):
            return self.cyclic_shift[sorted(CYCLIC_SHIFTS).index(tones)]
        return self.cyclic_shift

    def _settle(self, field: str, table: Mapping[int, Sized], optional: bool) -> None:
        """Check a DMRS setting against its table, and keep several values as a hashable tuple.

        One value for all need only suit one tone count; `require_dmrs` refuses the others.
        """
        name, given = f"the {field.replace('_', ' ')}", getattr(self, field)
        choices = {f"{name} for {tones} tones": range(len(table[tones])) for tones in sorted(table)}
        if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
            values = tuple(given)
            if len(values) != len(table):
                counts = ", ".join(map(str, sorted(table)))
                raise InputError(
                    f"{name} takes one value, or {len(table)} (for {counts} tones),"
                    f" not {len(values)}"
                )
            object.__setattr__(self, field, values)
        else:
            values, choices = (given,), {name: max(choices.values(), key=len)}
        for value, (what, allowed) in zip(values, choices.items(), strict=True):
            if not (optional and value is None):
                require_choice(what, value, allowed)


@dataclass(frozen=True)
class Grant:
    """One NPUSCH format 1 transmission.

    Attributes:
        rnti: The device's identity, 0 to 65535.
        spacing_hz: 15000 or 3750.
        tones: 1, 3, 6 or 12; only 1 at 3.75 kHz.
        subcarrier: The lowest tone, from 0; a multiple of ``tones``.
        mcs: 0 to 10 for one tone, 0 to 13 for several.
        resource_units: A count: 1 to 6, 8 or 10.
        repetitions: A count: a power of two up to 128.
        rv: The grant's redundancy bit: 0 starts with version 0, and 1 with version 2.
        frame: The frame of the first slot, 0 to 1023.
        slot: The first slot's number in that frame.
    """

    rnti: int = 1
    spacing_hz: int = 15000
    tones: int = 12
    subcarrier: int = 0
    mcs: int = 4
    resource_units: int = 1
    repetitions: int = 1
    rv: int = 0
    frame: int = 0
    slot: int = 0

    def __post_init__(self) -> None:
        require_choice("the RNTI", self.rnti, range(65536))
        require_choice("the frame", self.frame, range(1024))
        code = self.mcs, self.resource_units, self.repetitions, self.rv
        fields = self.spacing_hz, self.tones, self.subcarrier, *code, self.slot
        # The search makes thousands of grants a second, of few kinds.
        plain = set(map(type, fields)) == {int}
        (_check_fields if plain else _check_fields.__wrapped__)(*fields)

    @property
    def numerology(self) -> Numerology:
        return NUMEROLOGIES[self.spacing_hz]

    @property
    def tbs(self) -> int:
        """The payload's size in bits."""
        row = SINGLE_TONE_TBS_ROW[self.mcs] if self.tones == 1 else self.mcs
        return TRANSPORT_BLOCK_SIZES[row][RESOURCE_UNIT_COUNTS.index(self.resource_units)]

    @property
    def bits_per_symbol(self) -> int:
        return 1 if self.tones == 1 and self.mcs < 2 else 2

    @property
    def slots_per_unit(self) -> int:
        return SLOTS_PER_UNIT[self.tones]

    @property
    def codeword_slots(self) -> int:
        return self.slots_per_unit * self.resource_units

    @property
    def coded_bits(self) -> int:
        """E, the length of one pass's codeword."""
        return 6 * self.codeword_slots * self.tones * self.bits_per_symbol

    @property
    def code_rate(self) -> float:
        """Of one pass, with the CRC counted as information."""
        return (self.tbs + CRC_BITS) / self.coded_bits

    @property
    def identical_copies(self) -> int:
        """M, how often each subframe is sent before the next."""
        return 1 if self.tones == 1 else min(-(-self.repetitions // 2), 4)

    @property
    def passes(self) -> int:
        return self.repetitions // self.identical_copies

    @property
    def slots(self) -> int:
        """Of the whole burst."""
        return self.codeword_slots * self.repetitions

    @property
    def samples(self) -> int:
        """The burst's length at 1.92 Msps, pauses included."""
        return self.numerology.slot_start(self.slots - 1) + self.numerology.slot_samples

    def waited(self, slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """The slots of pause before each of these."""
        size = self.numerology.slot_samples
        return slots * size // SAMPLES_BETWEEN_PAUSES * (PAUSE_SAMPLES // size)

    def redundancy_version(self, pass_index: int) -> int:
        return 2 * ((self.rv + pass_index) % 2)

    def scrambling_seed(self, cell_id: int, pass_index: int) -> int:
        """c_init of a pass."""
        elapsed = self._pass_start(pass_index)
        frames, slot = divmod(self.slot + elapsed, self.numerology.slots_per_frame)
        return (self.rnti << 14) + ((self.frame + frames) % 2 << 13) + (slot // 2 << 9) + cell_id

    def _pass_start(self, pass_index: int) -> int:
        """In slots from the first. An uplink gap is four whole frames, and so may be left out."""
        return pass_index * self.codeword_slots * self.identical_copies

    def at_rate_one_third(self) -> "Grant":
        """This grant with the MCS whose code rate is nearest 1/3, in QPSK."""
        grants = (replace(self, mcs=mcs) for mcs in _schemes(self.tones))
        return min(
            (grant for grant in grants if grant.bits_per_symbol == 2),
            key=lambda grant: abs(grant.code_rate - 1 / 3),
        )


@dataclass(frozen=True)
class GrantHint:
    """The fields of a Grant that the user knows; None is searched for."""

    spacing_hz: int | None = None
    tones: int | None = None
    subcarrier: int | None = None
    mcs: int | None = None
    resource_units: int | None = None
    repetitions: int | None = None
    rv: int | None = None
    frame: int | None = None
    slot: int | None = None

    def __post_init__(self) -> None:
        if self.tones is not None:
            require_choice("tones", self.tones, TONE_COUNTS)
        next(self.allocations())

    def allocations(self) -> Iterator[Grant]:
        """One grant for each spacing, tone count and subcarrier that the hint allows.

        The fields that it leaves open hold Grant's defaults. Raises InputError if there is none.
        """
        known = {name: value for name, value in asdict(self).items() if value is not None}
        first_refusal = None
        found = False
        for spacing_hz, tones in product(
            _open(self.spacing_hz, tuple(NUMEROLOGIES)), _open(self.tones, TONE_COUNTS)
        ):
            places = _places(spacing_hz, tones) if spacing_hz in NUMEROLOGIES else (0,)
            for subcarrier in _open(self.subcarrier, places):
                try:
                    grant = Grant(
                        **known
                        | {"spacing_hz": spacing_hz, "tones": tones, "subcarrier": subcarrier}
                    )
                except InputError as refusal:
                    first_refusal = first_refusal or refusal
                    continue
                found = True
                yield grant
        if not found:
            raise InputError(f"no such grant: {first_refusal}")


@lru_cache(maxsize=8192)
def _check_fields(
    spacing_hz: int,
    tones: int,
    subcarrier: int,
    mcs: int,
    units: int,
    repetitions: int,
    rv: int,
    slot: int,
) -> None:
    require_choice("the spacing in Hz", spacing_hz, NUMEROLOGIES)
    require_choice(f"tones at {spacing_hz} Hz", tones, _tone_counts(spacing_hz))
    shape = f"for {tones} tone{'s' * (tones > 1)} at {spacing_hz} Hz"
    require_choice(f"the subcarrier {shape}", subcarrier, _places(spacing_hz, tones))
    require_choice(f"the MCS {shape}", mcs, _schemes(tones))
    require_choice("resource units", units, RESOURCE_UNIT_COUNTS)
    require_choice("repetitions", repetitions, REPETITION_COUNTS)
    require_choice("rv", rv, (0, 1))
    slots = range(NUMEROLOGIES[spacing_hz].slots_per_frame)
    require_choice(f"the slot at {spacing_hz} Hz", slot, slots)


def _open(known: int | None, choices: Sequence[int]) -> Sequence[int]:
    return choices if known is None else (known,)


def _tone_counts(spacing_hz: int) -> Sequence[int]:
    return TONE_COUNTS if spacing_hz == 15000 else (1,)


def _places(spacing_hz: int, tones: int) -> Sequence[int]:
    places = range(0, NUMEROLOGIES[spacing_hz].subcarriers, tones)
    return places if tones == 1 else tuple(places)


def _schemes(tones: int) -> range:
    return range(len(SINGLE_TONE_TBS_ROW if tones == 1 else TRANSPORT_BLOCK_SIZES))
