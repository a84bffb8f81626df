# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the man page, made from the parser: python3 -m gnuradio.nbiot.cli.manual"""

from argparse import SUPPRESS, Action, ArgumentParser
from collections.abc import Iterator

from .._version import VERSION
from .main import COMMANDS, DESCRIPTION, EXIT_STATUSES, build_parsers


def man_page() -> Iterator[str]:
    parsers = build_parsers(COMMANDS)
    yield f'.TH GR_NBIOT 1 "" "gr-nbiot {VERSION}" "User Commands"'
    yield f".SH NAME\ngr_nbiot \\- {_roff(DESCRIPTION)}"
    yield ".SH SYNOPSIS\n.B gr_nbiot\n.I COMMAND\n.RI [ OPTIONS ]"
    yield ".br\n.B gr_nbiot \\-\\-version"
    for name in COMMANDS:
        yield f".SH {name.upper()}"
        yield from _command(parsers[name])
    yield ".SH EXIT STATUS"
    for status, meaning in EXIT_STATUSES.items():
        yield f".TP\n.B {status}\n{_roff(meaning)}"
    yield ".SH SEE ALSO\n.BR gnuradio\\-companion (1),\nand the manual in share/doc/gr\\-nbiot."


def _command(parser: ArgumentParser) -> Iterator[str]:
    yield _roff(parser.description or "")
    formatter = parser.formatter_class(prog=parser.prog)
    for group in parser._action_groups:
        actions = [action for action in group._group_actions if _is_listed(action)]
        if actions:
            yield f".SS {_roff((group.title or '').capitalize())}"
        for action in actions:
            yield f".TP\n\\fB{_roff(formatter._format_action_invocation(action))}\\fR"
            yield _roff(formatter._expand_help(action) if action.help else "")


def _is_listed(action: Action) -> bool:
    return action.dest != "help" and action.help != SUPPRESS


def _roff(text: str) -> str:
    escaped = text.replace("\\", "\\e").replace("-", "\\-")
    return "\\&" + "".join(c if c.isascii() else f"\\[u{ord(c):04X}]" for c in escaped)


if __name__ == "__main__":
    print("\n".join(man_page()))
