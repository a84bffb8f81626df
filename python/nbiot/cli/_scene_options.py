# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that describe a simulated scene, for demo and generate."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import fields
from importlib import import_module
from itertools import chain
from typing import Any

from ..errors import InputError
from .values import at_least, decibels, hertz, integer, per_tone_count, whole_hertz

_SCENE_MODULES = {"zp": "zp.link", "lte": "lte.scene"}
# Strong enough that reading the bins fails.
_DEFAULT_SIR_DB = {"zp": -15.0, "lte": -30.0}
_OVERLAP_SIR_DB = -15.0


def _model(name: str) -> str:
    return name.upper().replace("NONE", "none")


def _integers(text: str) -> tuple[int, ...]:
    return tuple(map(integer, text.split(",")))


def _nprach_resources(text: str) -> tuple[Any, ...]:
    resource = import_module("..npusch", __package__).NprachResource
    settings = [_integers(each) for each in text.split("/")]
    if any(len(each) not in (3, 5, 6) for each in settings):
        raise ArgumentTypeError(f"{text!r} is not PERIOD,START,REPETITIONS[,FIRST,COUNT[,FORMAT]]")
    try:
        return tuple(resource(*each) for each in settings)
    except InputError as refusal:
        raise ArgumentTypeError(str(refusal)) from None


# Under each title: the flag, the scene's field, the value's type (None: a switch), its name, help.
_OPTIONS: dict[str, list[tuple[str, str, Callable[[str], Any] | None, str, str]]] = {
    "scene": [
        ("--tones", "tones", integer, "1|3|6|12", "NB-IoT's tones (default 6)"),
        ("--snr", "snr_db", decibels, "DB", "a tone over the noise in its bin (default 23)"),
        ("--sir", "sir_db", decibels, "DB", "inf: no LTE (default -15; lte's empty PRB, -30)"),
        ("--reserve-prb", "reserve_prb", None, "", "LTE leaves NB-IoT's PRB empty (lte: default)"),
        ("--blocks", "blocks", at_least(0), "N", "blocks to send (default 20)"),
        ("--seed", "seed", at_least(0), "N", "fixes every draw (default 0)"),
        ("--delay", "delay", at_least(0), "SAMPLES", "zp: of both signals; lte: of NB-IoT"),
        ("--cfo", "cfo_hz", hertz, "HZ", "frequency error (default 0)"),
        ("--cell-id", "cell_id", integer, "ID", "0 to 503 (default 0)"),
        ("--rnti", "rnti", integer, "RNTI", "the device's identity (default 1)"),
    ],
    "zp scene": [
        ("--centre-bin", "centre_bin", integer, "BIN", "NB-IoT's place (default random)"),
    ],
    "lte scene": [
        ("--lte-prbs", "lte_prbs", integer, "N", "6, 15, 25 (default), 50, 75 or 100"),
        ("--prb", "prb", integer, "P", "NB-IoT's PRB (default a third of the way up)"),
        ("--empty-prbs", "empty_prbs", _integers, "P,P", "further PRBs that LTE leaves empty"),
        ("--overlap", "overlap", None, "", "LTE uses NB-IoT's PRB in every subframe"),
        ("--antennas", "antennas", integer, "N", "receiving antennas, 1 (default) to 8"),
        (
            "--lte-traffic",
            "lte_traffic",
            str.lower,
            "KIND",
            "steady (default) or scheduled (default with --overlap)",
        ),
        ("--lte-load", "lte_load", float, "SHARE", "of scheduled traffic, 0 to 1 (default 0.8)"),
        ("--lte-users", "lte_users", integer, "N", "LTE's phones (default 3; scheduled, 6)"),
        ("--lte-modulation", "lte_modulation", str.lower, "NAME", "qpsk, 16qam, 64qam or mixed"),
        ("--lte-delay", "lte_delay_us", float, "US", "largest delay of an LTE user, in µs"),
        ("--lte-cfo", "lte_cfo_hz", hertz, "HZ", "largest frequency error of an LTE user"),
        ("--lte-noise", "lte_noise_db", decibels, "DB", "each LTE transmitter's own noise"),
        ("--fading", "fading", _model, "MODEL", "EPA, EVA, ETU or none (default)"),
        ("--doppler", "doppler_hz", hertz, "HZ", "of the fading (default 5)"),
        (
            "--idle",
            "idle_ms",
            at_least(0),
            "MS",
            "silence between bursts (default 6; longer if --acks or --transmissions needs it)",
        ),
        ("--devices", "devices", integer, "N", "NB-IoT devices, with RNTIs in a row (default 1)"),
        ("--transmissions", "transmissions", integer, "N", "of each block, for HARQ (default 1)"),
        ("--acks", "acks", None, "", "a device sends an ACK or a NACK after each block"),
        ("--ack-repetitions", "ack_repetitions", integer, "N", "with --acks; a count (default 1)"),
        ("--preambles", "preambles", float, "N", "in each NPRACH occasion; 0.5 is one in two"),
        ("--payload-bytes", "payload_bytes", integer, "N", "data before the padding (default all)"),
    ],
    "lte scene's cell and grant": [
        ("--group-hopping", "group_hopping", None, "", "the DMRS sequence hops"),
        ("--delta-ss", "delta_ss", integer, "N", "group hopping's offset (default 0)"),
        (
            "--base-sequence",
            "base_sequence",
            per_tone_count,
            "A,B,C",
            "DMRS sequences for 3, 6 and 12 tones, or one for all (default: by cell id)",
        ),
        (
            "--cyclic-shift",
            "cyclic_shift",
            per_tone_count,
            "A,B",
            "DMRS shifts for 3 and 6 tones, or one for both (default 0)",
        ),
        (
            "--nprach",
            "nprach",
            _nprach_resources,
            "PERIOD,START,REPETITIONS[,FIRST,COUNT[,FORMAT]]",
            "a resource for which bursts pause, in ms and subcarriers (default all); join several"
            " with /",
        ),
        ("--srs-config", "srs_config", integer, "0..14", "leave symbols silent for LTE's SRS"),
        ("--spacing", "spacing", whole_hertz, "15000|3750", "in Hz; 3750 implies one tone"),
        ("--subcarrier", "subcarrier", integer, "N", "lowest tone, from 0 (default random)"),
        ("--mcs", "mcs", integer, "N", "default: a code rate near 1/3"),
        ("--resource-units", "resource_units", integer, "N", "a count (default 2)"),
        ("--repetitions", "repetitions", integer, "N", "a count (default 1)"),
        ("--rv", "rv", integer, "0|1", "the grant's redundancy bit (default 0)"),
        ("--frame", "frame", integer, "N", "of the first burst (default 0)"),
        ("--slot", "slot", integer, "N", "of the first burst (default 0)"),
    ],
}


def add_scene_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--waveform",
        choices=_SCENE_MODULES,
        default="zp",
        help="zp, the letter's zero-padded OFDM (default), or lte, the 3GPP signals",
    )
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for flag, field, kind, name, text in options:
            if kind:
                group.add_argument(flag, dest=field, type=kind, metavar=name, help=text)
            else:
                group.add_argument(flag, dest=field, action="store_const", const=True, help=text)


def scene_class(waveform: str) -> Any:
    return import_module(f"..{_SCENE_MODULES[waveform]}", __package__).Scene


def scene_from(args: Namespace) -> Any:
    scene = scene_class(args.waveform)
    known = {field.name for field in fields(scene)}
    chosen: dict[str, Any] = {"sir_db": _DEFAULT_SIR_DB[args.waveform]}
    if args.overlap:
        if args.reserve_prb:
            raise InputError("--overlap contradicts --reserve-prb; leave one out")
        chosen["sir_db"] = _OVERLAP_SIR_DB
    if args.spacing == 3750:
        chosen["tones"] = 1
    for flag, field, *_ in chain(*_OPTIONS.values()):
        if (value := getattr(args, field)) is None:
            continue
        if field not in known:
            raise InputError(f"{flag} does not apply to --waveform {args.waveform}")
        chosen[field] = value
    if "ack_repetitions" in chosen and not args.acks:
        raise InputError("--ack-repetitions needs --acks")
    return scene(**chosen)


def describe(scene: Any) -> str:
    """The scene in one line."""
    place = "on top of it" if getattr(scene, "overlap", not scene.reserve_prb) else "around it"
    kind = "scheduled LTE" if getattr(scene, "traffic", "") == "scheduled" else "LTE"
    lte = "no LTE" if scene.sir_db == math.inf else f"SIR {scene.sir_db:g} dB with {kind} {place}"
    nbiot = f"NB-IoT on {scene.tones} tone{'s' * (scene.tones > 1)}"
    if others := getattr(scene, "devices", 1) - 1:
        nbiot += f" beside {others} more device{'s' * (others > 1)}"
    if (antennas := getattr(scene, "antennas", 1)) > 1:
        lte += f", at {antennas} antennas"
    return f"{scene.settings()['waveform']} waveform: {nbiot}, SNR {scene.snr_db:g} dB, {lte}"
