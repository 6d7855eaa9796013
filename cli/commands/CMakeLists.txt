vdisk_layer(USES cli_images fuse LIBRARIES PkgConfig::toml)
target_compile_definitions(cli_commands PRIVATE VDISK_PLUGIN_FOLDER="${VDISK_PLUGIN_FOLDER}")
