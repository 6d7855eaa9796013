vdisk_layer(USES node_control LIBRARIES PkgConfig::prometheus)
target_compile_options(node_web PRIVATE -Og)
