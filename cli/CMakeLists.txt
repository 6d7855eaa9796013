add_library(cli STATIC
  advice.cc
  backup_commands.cc catalog_commands.cc cluster_commands.cc command_line.cc completion.cc config.cc
  connect.cc disk_settings.cc file_sink.cc file_source.cc fixed_vhd.cc image_format.cc locations.cc
  manual.cc mount_command.cc nbd_image.cc new_file.cc progress.cc qemu_checks.cc
  qemu_image.cc render.cc report.cc serve.cc space_commands.cc status_report.cc store_commands.cc
  time_limit.cc top.cc transfer_commands.cc unpack.cc mirror/commands.cc mirror/remote_store.cc)
target_link_libraries(cli PUBLIC fuse node PkgConfig::libnbd PkgConfig::toml)
target_compile_definitions(cli PRIVATE VDISK_PLUGIN_FOLDER="${VDISK_PLUGIN_FOLDER}")
# A command waits for the store, not for its own code, so full optimisation only slows the build.
target_compile_options(cli PRIVATE -Og)

add_executable(vdisk main.cc)
target_link_libraries(vdisk PRIVATE cli)
add_dependencies(vdisk nbdplugin)
