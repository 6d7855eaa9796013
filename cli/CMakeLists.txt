add_executable(vdisk
  catalog_commands.cc command_line.cc file_sink.cc file_source.cc image_format.cc listeners.cc
  main.cc nbd_image.cc new_file.cc progress.cc report.cc serve.cc transfer_commands.cc)
target_link_libraries(vdisk PRIVATE node PkgConfig::libnbd)
add_dependencies(vdisk nbdplugin)
