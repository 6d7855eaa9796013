vdisk_layer(LIBRARIES PkgConfig::uring PkgConfig::xxhash)
target_link_libraries(base PUBLIC fmt::fmt Threads::Threads lib_abseil)
add_subdirectory(net)
add_subdirectory(rpc)
