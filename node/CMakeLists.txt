add_library(node STATIC
  connect.cc control_client.cc control_server.cc control_wire.cc data_client.cc data_server.cc
  holder.cc link.cc local_control.cc metadata_checks.cc metrics.cc node.cc node_drives.cc node_status.cc
  salvage.cc schedule.cc status.cc store_folder.cc store_label.cc store_lock.cc tunables.cc
  backup/mirror.cc backup/series.cc backup/snapshotter.cc backup/stream.cc backup/transfer.cc
  cluster/addresses.cc cluster/departure.cc cluster/enroll.cc cluster/membership.cc cluster/own_calls.cc
  cluster/peer_dial.cc cluster/peer_listener.cc cluster/peer_monitor.cc cluster/peer_server.cc
  cluster/secrets.cc cluster/tcp_peers.cc
  health/failed_read_file.cc health/folder_watch.cc health/monitor.cc health/stored_data.cc)
# Only the plugin calls this file. In a batch, it would have every command load Prometheus's library.
set_source_files_properties(metrics.cc PROPERTIES COMPILE_OPTIONS -Og)
vdisk_add_proto(node control GRPC)
target_link_libraries(node PUBLIC blockdev metastore_cluster PRIVATE PkgConfig::prometheus PkgConfig::zstd)
