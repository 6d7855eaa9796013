vdisk_layer(USES node_cluster node_backup)
