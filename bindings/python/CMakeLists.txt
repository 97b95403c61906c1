# The native parts of the wheel. scikit-build-core runs this: see pyproject.toml at the root.
cmake_minimum_required(VERSION 3.26)
project(alknet_python LANGUAGES C)

cmake_path(SET root NORMALIZE "${CMAKE_CURRENT_SOURCE_DIR}/../..")
set(library "${CMAKE_CURRENT_BINARY_DIR}/libalknet.so.1")
set(command "${CMAKE_CURRENT_BINARY_DIR}/alknet")

find_program(GO go)
if(NOT GO)
  message(FATAL_ERROR "Building alknet from source needs Go on PATH. A wheel does not.")
endif()
find_package(Python REQUIRED COMPONENTS Interpreter Development.SABIModule)

# Go decides what is out of date.
add_custom_target(go_parts ALL
  COMMAND "${CMAKE_COMMAND}" -E env "GO=${GO}" sh scripts/build-library.sh "${CMAKE_CURRENT_BINARY_DIR}"
  COMMAND "${CMAKE_STRIP}" "${library}"
  COMMAND "${GO}" build -trimpath -ldflags=-s -o "${command}" ./cmd/alknet
  WORKING_DIRECTORY "${root}"
  VERBATIM)

Python_add_library(_native MODULE USE_SABI 3.10 WITH_SOABI native/module.c)
target_include_directories(_native PRIVATE "${root}/include")
target_link_libraries(_native PRIVATE ${CMAKE_DL_LIBS})

install(TARGETS _native DESTINATION alknet)
install(PROGRAMS "${library}" DESTINATION alknet)
install(PROGRAMS "${command}" DESTINATION "${SKBUILD_SCRIPTS_DIR}")
