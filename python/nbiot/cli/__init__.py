# SPDX-License-Identifier: GPL-3.0-or-later
"""The gr_nbiot command: one module a subcommand, with `add_arguments` and `run`."""
