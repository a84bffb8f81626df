# SPDX-License-Identifier: GPL-3.0-or-later
configure_file(gr_nbiot.in ${PROJECT_BINARY_DIR}/bin/gr_nbiot @ONLY)
