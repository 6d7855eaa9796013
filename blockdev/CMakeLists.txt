add_library(blockdev STATIC
  budget.cc changes.cc checkpoint.cc devices.cc disk.cc disks.cc disks_backup.cc disks_detached.cc
  disks_draft.cc disks_info.cc extent_reader.cc failed_sync_files.cc holds.cc journal.cc local_group.cc
  local_groups.cc open_disks.cc options.cc overlay.cc ownership.cc read_plan.cc recovery.cc room.cc
  throttle.cc traffic.cc view.cc write_plan.cc
  cluster/cluster.cc cluster/cluster_groups.cc cluster/copied_group.cc cluster/copied_source.cc
  cluster/council.cc cluster/gate.cc cluster/healer.cc cluster/healer_assess.cc cluster/keeper.cc
  cluster/owners.cc cluster/placement.cc cluster/remote_disk.cc cluster/roster.cc cluster/router.cc
  cluster/sealer.cc cluster/shared_failed_syncs.cc
  space/collector.cc space/dedup.cc space/defrag.cc space/mover.cc space/pass_health.cc space/scrub.cc
  space/space.cc space/survey.cc space/usage.cc)
target_link_libraries(blockdev PUBLIC vdiskmap extentstore)
