# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags. One that is left out stays None, which means "from the metadata, or search"."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace

from ...errors import InputError
from ..values import at_least, hertz, integer, per_tone_count, whole_hertz


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT [options]"
    parser.add_argument(
        "input",
        nargs="?",
        metavar="INPUT",
        help="a recording, such as SigMF, raw, WAV or .mat; - for standard input; "
        "or a radio, as uhd:ARGS or soapy:ARGS",
    )
    parser.add_argument(
        "--waveform",
        type=str.lower,
        choices=["zp", "lte"],
        help="default: from the metadata, else lte",
    )

    add = parser.add_argument_group("input").add_argument
    add(
        "--format",
        help="of raw samples: cf32, cf64, ci16, ci8, cu8 (default: by extension, else cf32)",
    )
    add("--rate", type=hertz, metavar="HZ", help="samples a second, as 1920000, 1.92e6 or 1.92M")
    add(
        "--channels",
        type=at_least(1),
        metavar="N",
        help="antennas interleaved in raw samples, or a radio's first N (default 1)",
    )
    add("--channel", type=at_least(0), metavar="K", help="use only this one, from 0 (default: all)")
    add("--swap-iq", action="store_true", help="exchange I and Q, which mirrors the spectrum")
    add("--duration", type=float, metavar="SECONDS", help="stop after so much signal")

    add = parser.add_argument_group("radio").add_argument
    add("--freq", type=hertz, metavar="HZ", help="the centre frequency")
    add("--gain", type=float, metavar="DB", help="default: the middle of the radio's range")
    add("--antenna", metavar="NAME", help="such as RX2 or TX/RX")
    add(
        "--lo-offset",
        type=hertz,
        metavar="HZ",
        help="default: for a USRP up to half the rate, as far as cuts nothing off; else 0",
    )

    add = parser.add_argument_group("place").add_argument
    add(
        "--offset",
        type=hertz,
        metavar="HZ",
        help="the NB-IoT carrier's centre in the recording; with --lte-prbs or --prb, LTE's "
        "(default: searched for)",
    )
    add("--lte-prbs", type=integer, metavar="N", help="LTE's width (default: searched for)")
    add("--prb", type=integer, metavar="P", help="NB-IoT's PRB, from 0 (default: searched for)")
    add(
        "--max-cfo",
        type=hertz,
        metavar="HZ",
        help="the largest frequency error (default: a radio up to 50k off)",
    )

    add = parser.add_argument_group(
        "cell", "A setting that is left out is searched for."
    ).add_argument
    add("--cell-id", type=integer, metavar="ID", help="the NB-IoT cell's identity, 0 to 503")
    add("--rnti", nargs="+", action="extend", help="one or several; hexadecimal with 0x")
    add("--group-hopping", action=BooleanOptionalAction, help="whether the cell hops DMRS groups")
    add("--delta-ss", type=integer, metavar="N", help="the cell's group assignment")
    add(
        "--base-sequence",
        type=per_tone_count,
        metavar="A,B,C",
        help="DMRS sequences for 3, 6 and 12 tones, or one for all",
    )
    add(
        "--cyclic-shift",
        type=per_tone_count,
        metavar="A,B",
        help="DMRS shifts for 3 and 6 tones, or one for both",
    )

    add = parser.add_argument_group(
        "grant", "A field that is left out is searched for."
    ).add_argument
    add("--spacing", type=whole_hertz, metavar="HZ", help="15000 or 3750")
    add("--tones", type=integer, metavar="N", help="1, 3, 6 or 12")
    add("--subcarrier", type=integer, metavar="N", help="the lowest, from 0")
    add("--mcs", type=integer, metavar="N", help="the modulation and coding index")
    add("--resource-units", type=integer, metavar="N", help="a count")
    add("--repetitions", type=integer, metavar="N", help="a count")
    add("--rv", type=integer, metavar="0|1", help="the grant's redundancy version bit")
    add("--frame", type=integer, metavar="N", help="the system frame in which the burst starts")
    add("--slot", type=integer, metavar="N", help="the slot in which it starts")

    add = parser.add_argument_group("receiver").add_argument
    add("--method", type=str.lower, metavar="NAME", help="how zp finds the support (default ml)")
    add("--equalizer", type=str.lower, metavar="NAME", help="how zp equalises (default auto)")
    add("--seed", type=integer, metavar="N", help="for the methods that draw at random")
    add("--no-cancel", action="store_true", help="leave LTE in, to see what cancelling gains")

    add = parser.add_argument_group("output").add_argument
    add(
        "--control",
        action="store_true",
        help="with --json, print and annotate preambles and ACKs too; "
        "the table and --plot always show them",
    )
    add("--gui", action="store_true", help="open live displays; a file plays at the air's pace")
    add("--full-payload", action="store_true", help="do not shorten the table's payloads")
    add("--pcap", metavar="FILE", help="write the blocks for Wireshark")
    add("--trace", metavar="FILE", help="write each candidate burst and its fate as JSON Lines")
    add("--annotate", metavar="OUT", help="write the samples as SigMF, with the bursts marked")
    add(
        "--plot",
        metavar="FILE",
        help="draw spectrograms before and after cancelling: PNG, PDF or SVG",
    )


def settle_input_and_rntis(args: Namespace) -> None:
    """--rnti takes every word after it, so an INPUT that follows has to be handed back."""
    words = args.rnti or []
    if (
        args.input is None
        and len(words) > 1
        and not re.fullmatch(r"[\d,]+|0x[\da-fA-Fx,]+", words[-1])
    ):
        args.input = words.pop()
    if args.input is None:
        raise InputError(
            "INPUT is missing: name a recording, - for standard input, uhd:ARGS or soapy:ARGS"
        )
    try:
        values = [integer(part) for word in words for part in word.rstrip(",").split(",")]
    except ArgumentTypeError as error:
        raise InputError(f"argument --rnti: {error}") from None
    args.rnti = list(dict.fromkeys(values)) or None


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def as_typed(value: object) -> str:
    """As a flag takes it."""
    return ",".join(
        "" if item is None else format(item, ".10g" if isinstance(item, float) else "")
        for item in listed(value)
    )
