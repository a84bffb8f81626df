# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(_kernels PRIVATE bind.cc codes.cc stages.cc track.cc)
