vdisk_layer(USES node_folder blockdev_cluster metastore_cluster LIBRARIES ssl crypto)
