add_library(nbdplugin MODULE
  client.cc clients.cc nbdkit_hooks.cc nbdkit_user.cc plugin.cc program_imports.cc refusal.cc
  server.cc stop_signals.cc worker.cc)
set_target_properties(nbdplugin PROPERTIES PREFIX "" OUTPUT_NAME nbdkit-vdisk-plugin)
target_link_libraries(nbdplugin PRIVATE node PkgConfig::systemd)
# nbdkit unloads its plugin while RocksDB and gRPC still have threads.
target_link_options(nbdplugin PRIVATE LINKER:-z,nodelete)
