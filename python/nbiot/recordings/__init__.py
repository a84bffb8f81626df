# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading recordings and radios, and writing what was found in them."""

from .opening import open_recording
from .output_files import check_outputs, output_file
from .recording import Recording
from .sigmf_writer import SigmfWriter

__all__ = ["Recording", "SigmfWriter", "check_outputs", "open_recording", "output_file"]
