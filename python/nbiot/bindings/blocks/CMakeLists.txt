# SPDX-License-Identifier: GPL-3.0-or-later
nbiot_add_extension(nbiot_python gnuradio-nbiot
    metadata.cc
    prb_canceller.cc
    python_bindings.cc
    spacer.cc
)
# For the headers in lib/, which are not installed.
target_include_directories(nbiot_python PRIVATE ${PROJECT_SOURCE_DIR}/lib)
