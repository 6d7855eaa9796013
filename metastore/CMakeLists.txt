vdisk_layer(USES base LIBRARIES lib_rocksdb)
add_subdirectory(frsm)
add_subdirectory(cluster)
