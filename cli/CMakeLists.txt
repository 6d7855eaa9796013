add_executable(vdisk
  catalog_commands.cc command_line.cc file_sink.cc file_source.cc fixed_vhd.cc image_format.cc
  main.cc mount_command.cc nbd_image.cc new_file.cc progress.cc qemu_checks.cc
  qemu_image.cc report.cc serve.cc space_commands.cc transfer_commands.cc unpack.cc
  backup_commands.cc cluster_commands.cc completion.cc config.cc disk_settings.cc locations.cc manual.cc
  render.cc status_report.cc top.cc mirror/commands.cc mirror/mirror.cc mirror/remote_store.cc)
target_link_libraries(vdisk PRIVATE fuse node PkgConfig::libnbd PkgConfig::toml)
set_source_files_properties(serve.cc PROPERTIES
  COMPILE_DEFINITIONS VDISK_PLUGIN_FOLDER="${VDISK_PLUGIN_FOLDER}")
add_dependencies(vdisk nbdplugin)
