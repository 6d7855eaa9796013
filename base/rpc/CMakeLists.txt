vdisk_layer(USES base_net LIBRARIES lib_grpc)
