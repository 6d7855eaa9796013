vdisk_layer(PROGRAM scale_store USES node_folder)
