add_library(fuzz_main OBJECT main.cc)
target_link_libraries(fuzz_main PUBLIC frsm_world)

# It links only the lower layers, so that CI has the time to build it again with sanitizers.
add_executable(vdisk_fuzz parsers.cc records.cc ${PROJECT_SOURCE_DIR}/node/backup/stream.cc)
target_link_libraries(vdisk_fuzz PRIVATE fuzz_main extentstore vdiskmap PkgConfig::zstd)
add_executable(vdisk_fuzz_text texts.cc)
target_link_libraries(vdisk_fuzz_text PRIVATE fuzz_main cli)

add_test(NAME "fuzz: what is stored and sent" COMMAND vdisk_fuzz 1 100000)
add_test(NAME "fuzz: what users write" COMMAND vdisk_fuzz_text 1 100000)
add_test(NAME "fuzz: a short run, for sanitizers" COMMAND vdisk_fuzz 100001 110000)
# Under ASan, this is their cap on memory.
set_tests_properties("fuzz: what is stored and sent" "fuzz: what users write"
  "fuzz: a short run, for sanitizers" PROPERTIES LABELS main
  ENVIRONMENT_MODIFICATION "ASAN_OPTIONS=string_append::max_allocation_size_mb=512")
