vdisk_layer(USES vdiskmap extentstore)
