vdisk_layer(USES blockdev_catalog LIBRARIES PkgConfig::zstd)
