# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE fading_filter.cc)
