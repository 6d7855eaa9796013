add_library(fuse STATIC file_io.cc folder.cc inodes.cc mount.cc mountpoint.cc operations.cc)
target_compile_definitions(fuse PRIVATE FUSE_USE_VERSION=312)
target_link_libraries(fuse PUBLIC node PRIVATE PkgConfig::fuse3)
