add_library(extentstore STATIC
  direct_appender.cc drive.cc drive_monitor.cc drive_threads.cc drives.cc group_format.cc
  group_mend.cc group_reader.cc group_scan.cc group_writer.cc monitored_file.cc packed_writer.cc
  slice.cc space_ledger.cc superblock.cc)
target_link_libraries(extentstore PUBLIC base PRIVATE PkgConfig::zstd)
