add_library(cli STATIC
  advice.cc
  salvage_command.cc
  backup_commands.cc catalog_commands.cc cluster_commands.cc command_line.cc completion.cc config.cc
  connect.cc disk_settings.cc file_sink.cc image_format.cc locations.cc
  manual.cc mount_command.cc nbd_image.cc new_file.cc progress.cc qemu_checks.cc
  qemu_image.cc render.cc report.cc serve.cc space_commands.cc status_report.cc store_commands.cc
  time_limit.cc top.cc transfer_commands.cc mirror/commands.cc mirror/remote_store.cc)
target_link_libraries(cli PUBLIC fuse node PkgConfig::libnbd PkgConfig::toml)
target_sources(cli PRIVATE
  images/archive_disk.cc images/archive_reader.cc images/decompress.cc images/download.cc
  images/image_file.cc images/image_headers.cc images/input.cc images/layer.cc images/libarchive.cc
  images/manifest.cc images/member_rank.cc images/nbd_trust.cc images/open_image.cc
  images/qemu_spec.cc images/raw_stream.cc images/scratch.cc images/url.cc images/vmdk_descriptor.cc)
# libarchive and libcurl are loaded on demand (images/shared_library.h), so only their headers count.
pkg_check_modules(on_demand REQUIRED libarchive libcurl)
target_include_directories(cli SYSTEM PRIVATE ${on_demand_INCLUDE_DIRS})
target_link_libraries(cli PRIVATE PkgConfig::zstd crypto z ${CMAKE_DL_LIBS})
target_compile_definitions(cli PRIVATE VDISK_PLUGIN_FOLDER="${VDISK_PLUGIN_FOLDER}")
# A command waits for the store, not for its own code, so full optimisation only slows the build.
target_compile_options(cli PRIVATE -Og)

add_executable(vdisk main.cc)
target_link_libraries(vdisk PRIVATE cli)
add_dependencies(vdisk nbdplugin)
