vdisk_layer(USES node_health LIBRARIES lib_grpc)
# Only the messages are generated. The table in calls.cc takes the place of a stub and a service.
vdisk_add_proto(node_control control)
