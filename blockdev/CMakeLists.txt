add_library(blockdev STATIC
  budget.cc checkpoint.cc devices.cc disk.cc disks.cc disks_info.cc extent_reader.cc groups.cc
  holds.cc journal.cc open_disks.cc overlay.cc ownership.cc read_plan.cc recovery.cc view.cc
  write_plan.cc
  space/collector.cc space/dedup.cc space/defrag.cc space/mover.cc space/scrub.cc space/space.cc
  space/survey.cc space/usage.cc)
target_link_libraries(blockdev PUBLIC vdiskmap extentstore)
