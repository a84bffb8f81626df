# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    codeword.cc crc.cc gold.cc turbo_code.cc turbo_decoder.cc turbo_levels.cc turbo_windows.cc
)
