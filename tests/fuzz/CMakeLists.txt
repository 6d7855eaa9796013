add_library(fuzz_main OBJECT main.cc)
target_link_libraries(fuzz_main PUBLIC tests_support_models)

add_executable(vdisk_fuzz parsers.cc records.cc)
target_link_libraries(vdisk_fuzz PRIVATE fuzz_main PkgConfig::zstd)
add_executable(vdisk_fuzz_text texts.cc)
target_link_libraries(vdisk_fuzz_text PRIVATE fuzz_main cli_framework)

add_test(NAME "fuzz: what is stored and sent" COMMAND vdisk_fuzz 1 100000)
add_test(NAME "fuzz: what users write" COMMAND vdisk_fuzz_text 1 100000)
add_test(NAME "fuzz: a short run, for sanitizers" COMMAND vdisk_fuzz 100001 110000)
# Under ASan, this is their cap on memory.
set_tests_properties("fuzz: what is stored and sent" "fuzz: what users write"
  "fuzz: a short run, for sanitizers" PROPERTIES LABELS main
  ENVIRONMENT_MODIFICATION "ASAN_OPTIONS=string_append::max_allocation_size_mb=512")
