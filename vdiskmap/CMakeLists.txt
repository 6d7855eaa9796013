vdisk_layer(USES metastore LIBRARIES lib_protobuf)
vdisk_add_proto(vdiskmap records)
