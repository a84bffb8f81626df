# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE code_likelihood.cc empty_bins.cc pilot_scan.cc symbols.cc)
