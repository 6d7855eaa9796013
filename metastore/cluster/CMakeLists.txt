add_library(metastore_cluster STATIC
  copy_check.cc version_keeper.cc
  cluster_view.cc coordinator.cc driver.cc etcd.cc membership.cc merged_scan.cc observe.cc outbox.cc
  registry.cc replica_db.cc replicated_store.cc transport.cc)
vdisk_add_proto(metastore_cluster etcd GRPC)
target_link_libraries(metastore_cluster PUBLIC frsm)
