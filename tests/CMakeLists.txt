find_package(Catch2 2 REQUIRED)
include(Catch)

add_subdirectory(frsm)
add_executable(metastore_bench bench/metastore_bench.cc)
target_link_libraries(metastore_bench PRIVATE node)

add_subdirectory(fuzz)

file(GLOB sources CONFIGURE_DEPENDS support/*.cc unit/*.cc simulation/*.cc system/*.cc)
list(FILTER sources EXCLUDE REGEX "/support/(random|block_model|model|sim_file_system|main).cc$")
# The simulations spend their time in these, so they are optimised.
add_library(test_models STATIC support/block_model.cc support/model.cc support/sim_file_system.cc)
target_link_libraries(test_models PUBLIC node frsm_world)
add_executable(vdisk_tests support/main.cc ${sources})
set_source_files_properties(support/main.cc PROPERTIES SKIP_PRECOMPILE_HEADERS ON
  COMPILE_DEFINITIONS CATCH_CONFIG_RUNNER)
target_link_libraries(vdisk_tests PRIVATE test_models Catch2::Catch2 PkgConfig::libnbd)
target_link_libraries(vdisk_tests PRIVATE ssl crypto z)
target_compile_definitions(vdisk_tests PRIVATE VDISK_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
# Optimising the tests' own code would take longer than it saves.
target_compile_options(vdisk_tests PRIVATE -O0)
target_precompile_headers(vdisk_tests PRIVATE ${common_headers} <filesystem> <catch2/catch.hpp>)
add_dependencies(vdisk_tests vdisk manual)
set(properties TIMEOUT 600 SKIP_REGULAR_EXPRESSION "SKIPPED:" LABELS main)
catch_discover_tests(vdisk_tests TEST_SPEC "~[alone]" PROPERTIES ${properties})
# These keep the drive so busy that a neighbour's etcd would lose its leases.
catch_discover_tests(vdisk_tests TEST_SPEC "[alone]" PROPERTIES ${properties} RUN_SERIAL ON)
