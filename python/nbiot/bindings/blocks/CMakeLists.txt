# SPDX-License-Identifier: GPL-3.0-or-later
nbiot_add_extension(nbiot_python gnuradio-nbiot
    metadata.cc
    python_bindings.cc
)
