vdisk_layer(USES node_store)
