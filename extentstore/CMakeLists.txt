add_library(extentstore STATIC
  drive.cc drives.cc group_format.cc group_reader.cc group_scan.cc group_writer.cc)
target_link_libraries(extentstore PUBLIC base)
