# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE estimator.cc follower.cc hop_gate.cc hop_scan.cc repetitions.cc tone_replica.cc)
