vdisk_layer(USES node_control LIBRARIES PkgConfig::fuse3)
target_compile_definitions(fuse PRIVATE FUSE_USE_VERSION=312)
