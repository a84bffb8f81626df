# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    cfo.cc chirp_profile.cc clock_drift.cc derotate.cc fast_path.cc interpolate.cc pilots.cc
    sanitise.cc training.cc whitened_bins.cc
)

# Eigen 3.4 loads a complex float as one double. SSE allows that at any address; UBSan does not.
if(NBIOT_SANITIZE)
    set_source_files_properties(chirp_profile.cc pilots.cc training.cc
        TARGET_DIRECTORY nbiot-dsp PROPERTIES COMPILE_OPTIONS -fno-sanitize=alignment)
endif()
