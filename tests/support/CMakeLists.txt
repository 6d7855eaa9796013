vdisk_layer(USES tests_support_models tests_metastore_frsm_simulator node_mirror)
target_link_libraries(tests_support PUBLIC Catch2::Catch2 PkgConfig::libnbd ssl crypto z)
target_compile_definitions(tests_support PUBLIC VDISK_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
# Optimising the tests' own code would take longer than it saves.
target_compile_options(tests_support PUBLIC -O0)
target_precompile_headers(tests_support PRIVATE ${common_headers} <filesystem> <catch2/catch.hpp>)
