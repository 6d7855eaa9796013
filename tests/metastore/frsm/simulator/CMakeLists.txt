vdisk_layer(USES tests_support_models)
add_subdirectory(programs)
