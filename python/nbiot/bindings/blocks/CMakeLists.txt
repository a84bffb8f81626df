# SPDX-License-Identifier: GPL-3.0-or-later
nbiot_add_extension(nbiot_python gnuradio-nbiot
    metadata.cc
    python_bindings.cc
)
# For failure_watch.h, which is not installed.
target_include_directories(nbiot_python PRIVATE ${PROJECT_SOURCE_DIR}/lib)
