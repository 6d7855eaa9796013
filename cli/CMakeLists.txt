add_executable(vdisk
  catalog_commands.cc command_line.cc file_sink.cc file_source.cc fixed_vhd.cc image_format.cc
  main.cc mount_command.cc nbd_image.cc new_file.cc progress.cc qemu_checks.cc
  qemu_image.cc report.cc serve.cc space_commands.cc transfer_commands.cc unpack.cc
  cluster_commands.cc render.cc status_report.cc)
target_link_libraries(vdisk PRIVATE fuse node PkgConfig::libnbd)
add_dependencies(vdisk nbdplugin)
