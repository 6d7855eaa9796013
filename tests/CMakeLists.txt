find_package(Catch2 2 REQUIRED)
include(Catch)

add_subdirectory(support/models)
add_subdirectory(metastore/frsm/simulator)
add_subdirectory(support)
add_subdirectory(fuzz)
add_subdirectory(bench)

add_executable(vdisk_tests main.cc)
set_source_files_properties(main.cc PROPERTIES SKIP_PRECOMPILE_HEADERS ON
  COMPILE_DEFINITIONS CATCH_CONFIG_RUNNER)
target_compile_options(vdisk_tests PRIVATE -O0)
target_link_libraries(vdisk_tests PRIVATE tests_support)
add_dependencies(vdisk_tests vdisk manual)

# The tests of the source folder X are the files tests/X/*_test.cc. Each top-level folder is a target,
# and all are linked into one program. A target for each subfolder would cost CI several minutes, since
# every batch parses Catch2 and the engine's headers again.
file(GLOB_RECURSE files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.cc)
list(TRANSFORM files REPLACE "/.*" "" OUTPUT_VARIABLE folders)
list(REMOVE_DUPLICATES folders)
foreach(folder IN LISTS folders)
  file(GLOB_RECURSE sources ${folder}/*_test.cc)
  add_library(tests_${folder} OBJECT ${sources})
  target_link_libraries(tests_${folder} PRIVATE tests_support)
  target_precompile_headers(tests_${folder} REUSE_FROM tests_support)
  target_link_libraries(vdisk_tests PRIVATE tests_${folder})
endforeach()

set(properties TIMEOUT 600 SKIP_REGULAR_EXPRESSION "SKIPPED:" LABELS main)
# A test that has the tag [.] is hidden, and runs only when a script names it.
catch_discover_tests(vdisk_tests TEST_SPEC "~[alone]~[.]" PROPERTIES ${properties})
# These keep the drive so busy that a neighbour's etcd would lose its leases.
catch_discover_tests(vdisk_tests TEST_SPEC "[alone]" PROPERTIES ${properties} RUN_SERIAL ON)
