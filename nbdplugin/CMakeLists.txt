add_library(nbdplugin MODULE plugin.cc send_buffers.cc server.cc stop_signals.cc)
set_target_properties(nbdplugin PROPERTIES PREFIX "" OUTPUT_NAME nbdkit-vdisk-plugin)
target_link_libraries(nbdplugin PRIVATE node PkgConfig::systemd)
# nbdkit unloads its plugin while RocksDB and gRPC still have threads.
target_link_options(nbdplugin PRIVATE LINKER:-z,nodelete)
