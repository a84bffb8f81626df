# SPDX-License-Identifier: GPL-3.0-or-later
# The uninstall target and the Debian package.

add_custom_target(uninstall
    COMMAND ${CMAKE_COMMAND} -DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt
        -P ${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The gr-nbiot developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "GNU Radio blocks that recover NB-IoT from under LTE")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "Receivers for the in-band NB-IoT uplink, simulated scenes, and the gr_nbiot command.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_STRIP_FILES ON)

# dpkg-shlibdeps finds the libraries, but not what Python imports.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
math(EXPR next_python "${PYTHON_VERSION_MINOR} + 1")
string(JOIN ", " CPACK_DEBIAN_PACKAGE_DEPENDS
    "gnuradio (>= ${Gnuradio_VERSION_MAJOR}.${Gnuradio_VERSION_MINOR})"
    "python3 (>= 3.${PYTHON_VERSION_MINOR})" "python3 (<< 3.${next_python})"
    python3-matplotlib python3-numpy python3-rich python3-scipy python3-sklearn)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "python3-distributed, soapysdr-module-all, wireshark")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${CMAKE_CURRENT_LIST_DIR}/debian/postinst ${CMAKE_CURRENT_LIST_DIR}/debian/prerm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

# The benchmark's baseline stays out, so that the package does not depend on IT++.
set(CPACK_INSTALL_CMAKE_PROJECTS "${PROJECT_BINARY_DIR};${PROJECT_NAME};Unspecified;/")
include(CPack)
