# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE column_fit.cc guard_correlator.cc kmeans_1d.cc samp.cc)
