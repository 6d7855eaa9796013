vdisk_layer(USES base LIBRARIES PkgConfig::zstd)
