add_library(blockdev STATIC
  checkpoint.cc devices.cc disk.cc disks.cc disks_info.cc groups.cc journal.cc open_disks.cc
  overlay.cc ownership.cc read_plan.cc recovery.cc view.cc write_plan.cc)
target_link_libraries(blockdev PUBLIC vdiskmap extentstore)
