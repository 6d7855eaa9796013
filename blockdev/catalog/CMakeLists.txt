vdisk_layer(USES blockdev_io)
