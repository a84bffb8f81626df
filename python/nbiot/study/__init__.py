# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo studies: a TOML file says what to run, and an experiment runs one trial."""
