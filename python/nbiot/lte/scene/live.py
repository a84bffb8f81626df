# SPDX-License-Identifier: GPL-3.0-or-later
"""A scene that is changed while it runs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .carrier import Carrier
from .device import Chunk
from .scene import Scene


class LiveScene:
    """Gives its scene's samples until an attribute is set, which any thread may do.

    Attributes:
        sir_db: As the scene's.
        overlap: As the scene's. LTE's users change with it.
    """

    def __init__(self, scene: Scene) -> None:
        self.sir_db, self.overlap = scene.sir_db, scene.overlap
        if scene.overlap:
            other = replace(scene, overlap=False, lte_traffic=scene.traffic)
        else:
            empty = tuple(prb for prb in scene.empty_prbs if prb != scene._prb)
            other = replace(scene, overlap=True, empty_prbs=empty)
        self._without_lte = replace(scene, sir_db=math.inf)
        self._lte = {each.overlap: each._parts()[1:] for each in (scene, other)}
        self._frame = 10 * Carrier(scene.lte_prbs).subframe_samples
        self._ending = False

    def end(self) -> None:
        """End after the block that is being sent, which would count as lost if it were cut."""
        self._ending = True

    def chunks(self) -> Iterator[Chunk]:
        position, busy_until, reached = 0, 0, dict.fromkeys(self._lte, 0)
        for samples, sent in self._without_lte.chunks():
            if self._ending and (sent or position > busy_until + self._frame):
                return
            busy_until = max([busy_until, *(block.sample + block.length for block in sent)])
            count, overlap = samples.shape[-1], self.overlap
            if amplitude := np.float32(10 ** (-self.sir_db / 20)):
                uplink, antennas = self._lte[overlap]
                # An uplink that has rested resumes in step with the cell's frames.
                behind = (position - reached[overlap]) % self._frame
                lte = uplink.read_antennas(behind + count)[:, behind:]
                samples = samples + amplitude * antennas.output(lte)
                reached[overlap] = position + count
            position += count
            yield samples, sent
