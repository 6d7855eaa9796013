cmake_minimum_required(VERSION 3.25)
project(vdisk VERSION 0.1.0 LANGUAGES CXX)

option(VDISK_TESTS "Build the tests" OFF)
option(VDISK_QUICK_START "Link RocksDB, gRPC, protobuf and Abseil statically into programs" ON)
set(VDISK_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

add_compile_definitions(VDISK_VERSION="${PROJECT_VERSION}" FMT_SHARED)
include_directories(${PROJECT_SOURCE_DIR})
include_directories(SYSTEM ${PROJECT_BINARY_DIR}/generated)

include(cmake/toolchain.cmake)
include(cmake/batches.cmake)
include(cmake/libraries.cmake)
include(cmake/proto.cmake)
include(cmake/layers.cmake)

# The layers, lowest first. The CMakeLists.txt of each says which ones it uses.
add_subdirectory(base)
add_subdirectory(metastore)
add_subdirectory(extentstore)
add_subdirectory(vdiskmap)
add_subdirectory(blockdev)
add_subdirectory(node)
add_subdirectory(nbdplugin)
add_subdirectory(fuse)
add_subdirectory(cli)
add_subdirectory(packaging)

if(VDISK_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()

speed_up_targets(${PROJECT_SOURCE_DIR})
