vdisk_layer(MODULE USES node_web LIBRARIES PkgConfig::systemd)
set_target_properties(nbdplugin PROPERTIES PREFIX "" OUTPUT_NAME nbdkit-vdisk-plugin)
# nbdkit unloads its plugin while RocksDB and gRPC still have threads.
target_link_options(nbdplugin PRIVATE LINKER:-z,nodelete)
