vdisk_layer(USES blockdev_catalog)
