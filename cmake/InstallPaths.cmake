# SPDX-License-Identifier: GPL-3.0-or-later
set(NBIOT_PYTHON_DIR lib/python3/dist-packages/gnuradio/nbiot)
