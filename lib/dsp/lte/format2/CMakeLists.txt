# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE detector.cc evidence.cc pilots.cc reading.cc sender.cc synchroniser.cc tone.cc)
