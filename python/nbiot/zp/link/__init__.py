# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``zp`` waveform as a stream, in which nothing is given. See docs/zp-frame.md.

Sending:    transmitters → channel → scene
Receiving:  synchronizer → cancelling → support → demodulation → decoding, joined in `receiver`
"""

from .frame import FORMAT_VERSION, FrameFormat, sample_rate
from .receiver import receive
from .scene import Scene

__all__ = ["FORMAT_VERSION", "FrameFormat", "Scene", "receive", "sample_rate"]
