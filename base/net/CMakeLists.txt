vdisk_layer(USES base LIBRARIES ssl crypto)
