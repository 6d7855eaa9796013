vdisk_layer(USES node_health LIBRARIES lib_grpc)
vdisk_add_proto(node_control control GRPC)
