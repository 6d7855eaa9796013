vdisk_layer(USES metastore)
