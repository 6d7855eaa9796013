vdisk_layer(PROGRAM metastore_bench USES node_store)
add_subdirectory(scale)
