add_library(base STATIC
  checksum.cc clock.cc file_system.cc label_file.cc posix_file_system.cc result.cc size.cc
  stream_io.cc text.cc)
target_link_libraries(base PUBLIC fmt::fmt Threads::Threads large_libraries PRIVATE PkgConfig::xxhash)
