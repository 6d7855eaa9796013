vdisk_layer(USES node_control)
