vdisk_layer(USES node_mirror)
