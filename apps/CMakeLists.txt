# SPDX-License-Identifier: GPL-3.0-or-later
set(NBIOT_SITE_DIR ../test_modules)
configure_file(gr_nbiot.in ${PROJECT_BINARY_DIR}/bin/gr_nbiot @ONLY)

# pip makes the command itself.
if(NOT SKBUILD)
    file(RELATIVE_PATH NBIOT_SITE_DIR /${CMAKE_INSTALL_BINDIR} /${GR_PYTHON_DIR})
    configure_file(gr_nbiot.in gr_nbiot @ONLY)
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/gr_nbiot DESTINATION ${CMAKE_INSTALL_BINDIR})
endif()

# The man page comes from the parser, which imports the module, so it is made last.
install(CODE "
    execute_process(
        COMMAND \"${CMAKE_COMMAND}\" -E env \"PYTHONPATH=${PROJECT_BINARY_DIR}/test_modules\"
            \"${PYTHON_EXECUTABLE}\" -B -m gnuradio.nbiot.cli.manual
        OUTPUT_VARIABLE page COMMAND_ERROR_IS_FATAL ANY)
    file(REMOVE \"${CMAKE_CURRENT_BINARY_DIR}/gr_nbiot.1\")
    file(WRITE \"${CMAKE_CURRENT_BINARY_DIR}/gr_nbiot.1\" \"\${page}\")")
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/gr_nbiot.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
