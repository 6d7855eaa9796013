vdisk_layer(USES metastore_frsm base_rpc LIBRARIES lib_grpc)
vdisk_add_proto(metastore_cluster etcd GRPC)
