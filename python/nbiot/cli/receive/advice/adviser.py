# SPDX-License-Identifier: GPL-3.0-or-later
"""Tries each explanation in turn, and words the one that holds."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .... import _reasons as reasons
from ....errors import InputError
from ....lte.places import WIDTH_HZ
from ....lte.types import Samples
from ..arguments import flag
from ..found_flags import as_flags
from ..options import DMRS, receiver_options
from ..source import Source
from . import signatures
from .excerpt import Excerpt, ExcerptKeeper
from .remedy import PLACE, Change, change_of_device, changes_of_input, suspects
from .trials import Reading, Result, run_trial

_IDENTITY = ("cell_id", "rnti")
_ZP_FORMAT = (*_IDENTITY, "offset", "subcarriers", "padding")
_LTE_WIDTHS = (100, 75, 50, 25, 15, 6)
_MOST_RATES = _MOST_WIDTHS = 2
# In the unit of `trials`, about 2 ms. No explanation is begun once the others have cost this.
_MOST_WORK = 1000
# Kept on either side of a block when a remedy is tested. The front end needs it to find LTE.
_MARGIN_SECONDS = 0.02
# In dB. An image above this spoils the highest code rates, and noise in 1,000 samples shows less.
_POOR_IMAGE_REJECTION = 15.0


def advise(
    args: Namespace, source: Source, summary: dict[str, Any], keeper: ExcerptKeeper | None
) -> dict[str, Any]:
    """The summary's ``reason``, ``advice`` and ``advice_omit``. No keeper means no trials."""
    adviser, seen = _Adviser(args, source), summary["reason"]
    if devices := summary.get("ruled_out"):
        # The run itself has decoded their blocks.
        return adviser.fields([change_of_device(adviser.given.options, devices[0])], seen)
    if not keeper:
        return adviser.fields([], f"{seen}; {reasons.NOT_TRIED}")
    return adviser.explain(keeper.excerpt(), summary)


class _Adviser:
    def __init__(self, args: Namespace, source: Source) -> None:
        self._args, self._source = args, source
        self.given = self._reading([])

    def explain(self, excerpt: Excerpt, summary: dict[str, Any]) -> dict[str, Any]:
        samples, given, seen = excerpt.samples, self.given, summary["reason"]
        rate = given.sample_rate
        for device in summary.get("unproven", [])[-1:]:
            if self._decodes(samples, changes := [change_of_device(given.options, device)]):
                return self.fields(changes, seen)
        if downlink := signatures.find_downlink(
            samples[0], rate, {0.0, given.options.get("offset", 0.0)}
        ):
            return self.fields([], reasons.DOWNLINK.format(**downlink._asdict()))
        tried, work = [given], 0.0
        for reading in self._explanations(samples, summary):
            if reading in tried or work > _MOST_WORK:
                continue
            tried.append(reading)
            result = self._receive_any_device(samples, reading)
            if result.blocks and (changes := self._remedy(samples, reading, result)):
                return self.fields(changes)
            work += result.work
        clauses = [seen]
        if (rejection_db := signatures.image_rejection_db(samples[0])) < _POOR_IMAGE_REJECTION:
            clauses.append(reasons.IQ_IMAGE.format(rejection_db=rejection_db))
        span = {"ms": 1000 * samples.shape[1] / rate, "start": excerpt.start / rate}
        return self.fields([], "; ".join([*clauses, reasons.NOTHING_HELPS.format(**span)]))

    def fields(self, changes: list[Change], cause: str | None = None) -> dict[str, Any]:
        """The cause is that of the changes, unless it is given."""
        values = _merged(changes)
        added = as_flags({name: value for name, value in values.items() if value is not None})
        omitted = [
            flag(name)
            for name, value in values.items()
            if value is None and getattr(self._args, name) is not None
        ]
        reason = cause or "; ".join({reasons.CAUSES[each.cause]: None for each in changes})
        if ways := [
            words.format(flags=" ".join(flags))
            for words, flags in ((reasons.OMITTING, omitted), (reasons.ADDING, added))
            if flags
        ]:
            reason += f": {reasons.REMEDY.format(changes=' and '.join(ways))}"
        return {"reason": reason, "advice": added, "advice_omit": omitted}

    def _explanations(self, samples: Samples, summary: dict[str, Any]) -> Iterator[Reading]:
        """A weak burst needs the settings that are true, so they are given up a few at a time."""
        given = self.given

        def keeping(*names: str, **fields: Any) -> Reading:
            options = {name: value for name, value in given.options.items() if name in names}
            return replace(given, options=options | {"cancel": True}, **fields)

        if given.waveform == "zp":
            yield keeping(*_ZP_FORMAT)
            yield keeping(*_ZP_FORMAT, swapped=True)
            yield keeping(*_IDENTITY, waveform="lte")
            return
        for rate in signatures.likelier_rates(samples[0], given.sample_rate)[:_MOST_RATES]:
            yield keeping(*_IDENTITY, sample_rate=rate)
        yield replace(given, swapped=True)
        yield keeping(*_IDENTITY, "offset", waveform="zp")
        yield keeping(*_IDENTITY, *DMRS, *PLACE)
        yield keeping(*_IDENTITY, *DMRS)
        yield keeping(*PLACE)
        yield keeping()
        yield keeping(swapped=True)
        if summary["lte_found"]:
            # The search may miss LTE's edges if its phones leave them idle.
            fitting = [width for width in _LTE_WIDTHS if width * WIDTH_HZ < given.sample_rate]
            for width in fitting[:_MOST_WIDTHS]:
                reading = keeping(*_IDENTITY)
                yield replace(reading, options=reading.options | {"lte_prbs": width})
        elif summary["signals_seen"]:
            for rate in signatures.mistakable_rates(given.sample_rate):
                yield keeping(sample_rate=rate)

    def _remedy(self, samples: Samples, reading: Reading, result: Result) -> list[Change]:
        """The fewest changes to the user's flags with which a block of this reading decodes."""
        block, margin = result.blocks[0], round(_MARGIN_SECONDS * reading.sample_rate)
        around = samples[:, max(block.sample - margin, 0) : block.sample + block.length + margin]
        needed = changes_of_input(self._args, self.given, reading)
        try:
            options = self._reading(needed).options
        except InputError:
            return []
        for changes in suspects(self._args, options, result):
            every = needed + changes
            if not every or not (
                self._reading_if_valid(every) == reading or self._decodes(around, every)
            ):
                continue
            for change in list(changes):
                others = [each for each in changes if each is not change]
                if needed + others and self._decodes(around, needed + others):
                    changes = others
            return needed + changes
        return []

    def _receive_any_device(self, samples: Samples, reading: Reading) -> Result:
        result = run_trial(samples, reading)
        if result.blocks or not (devices := result.summary.get("ruled_out")):
            return result
        identity = {name: devices[0][name] for name in _IDENTITY}
        return run_trial(samples, replace(reading, options=reading.options | identity))

    def _decodes(self, samples: Samples, changes: list[Change]) -> bool:
        reading = self._reading_if_valid(changes)
        return bool(reading and run_trial(samples, reading).blocks)

    def _reading_if_valid(self, changes: list[Change]) -> Reading | None:
        try:
            return self._reading(changes)
        except InputError:
            return None

    def _reading(self, changes: list[Change]) -> Reading:
        """What the command would do with its flags so changed, the metadata included."""
        values = _merged(changes)
        args = Namespace(**vars(self._args) | values)
        waveform, options = receiver_options(args, self._source.settings, lambda _: None)
        rate = values.get("rate", self._source.sample_rate)
        return Reading(waveform, rate, options, "swap_iq" in values)


def _merged(changes: list[Change]) -> dict[str, Any]:
    return {name: value for change in changes for name, value in change.values.items()}
