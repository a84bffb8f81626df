# SPDX-License-Identifier: GPL-3.0-or-later
# A user's project. tests/qa_install.py builds it against the installed library.
cmake_minimum_required(VERSION 3.19)
project(cpp_flowgraph LANGUAGES CXX C)
set(CMAKE_CXX_STANDARD 17)

find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks)
find_package(gnuradio-nbiot REQUIRED)

add_executable(cpp_flowgraph flowgraph.cc)
target_link_libraries(cpp_flowgraph gnuradio::gnuradio-nbiot gnuradio::gnuradio-blocks)
