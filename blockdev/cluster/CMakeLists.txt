vdisk_layer(USES blockdev_space)
