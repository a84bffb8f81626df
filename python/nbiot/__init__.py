# SPDX-License-Identifier: GPL-3.0-or-later
"""Recover in-band NB-IoT uplink from under LTE.

The names in ``__all__`` are public and stay compatible. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import VERSION

if TYPE_CHECKING:
    from .arrays import *  # noqa: F403
    from .control_burst import ControlBurst as ControlBurst
    from .errors import InputError as InputError
    from .npusch import Cell as Cell
    from .npusch import Grant as Grant
    from .transport_block import TransportBlock as TransportBlock

__version__ = VERSION

# Public name: its module. Loaded on first use, so that a command imports only what it needs.
_EXPORTS = {
    "Cell": "npusch",
    "ControlBurst": "control_burst",
    "LteScene": "arrays",
    "ZpScene": "arrays",
    "npusch_waveform": "arrays",
    "receive_lte": "arrays",
    "receive_zp": "arrays",
    "separate": "arrays",
    "simulate": "arrays",
    "Grant": "npusch",
    "InputError": "errors",
    "TransportBlock": "transport_block",
    "channel": "blocks.channel",
    "ls_equalizer": "blocks.ls_equalizer",
    "lte_canceller": "nbiot_python",
    "nbiot_source": "blocks.nbiot_source",
    "npusch_decoder": "blocks.npusch_decoder",
    "support_recovery": "blocks.support_recovery",
    "synchronizer": "blocks.synchronizer",
    "zp_ofdm_source": "blocks.zp_ofdm_source",
    "zp_receiver": "blocks.zp_receiver",
    "ber_sink": "blocks.ber_sink",
    "block_printer": "blocks.block_printer",
    "fading_channel": "blocks.fading_channel",
    "lte_uplink_source": "blocks.lte_uplink_source",
    "lte_receiver": "blocks.lte_receiver",
    "npusch_search": "blocks.npusch_search",
    "prb_canceller": "blocks.prb_canceller",
    "npusch_source": "blocks.npusch_source",
    "gaussian_noise": "nbiot_python",
    "pcap_sink": "blocks.pcap_sink",
    "radio_gaps": "blocks.radio_gaps",
    "recording_source": "blocks.recording_source",
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
