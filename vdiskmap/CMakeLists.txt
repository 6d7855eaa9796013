add_library(vdiskmap STATIC
  block_map.cc block_map_diff.cc block_map_update.cc disk_catalog.cc extent_map.cc
  failed_sync_map.cc fingerprint_index.cc group_map.cc id_source.cc keys.cc
  map_node.cc map_node_store.cc names.cc node_keys.cc scrub_log.cc snapshot_catalog.cc)
vdisk_add_proto(vdiskmap records)
target_link_libraries(vdiskmap PUBLIC metastore)
