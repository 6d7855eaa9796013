vdisk_layer(USES cli_reports LIBRARIES PkgConfig::libnbd PkgConfig::zstd crypto z ${CMAKE_DL_LIBS})
# libarchive and libcurl are loaded on demand (shared_library.h), so only their headers count.
pkg_check_modules(on_demand REQUIRED libarchive libcurl)
target_include_directories(cli_images SYSTEM PRIVATE ${on_demand_INCLUDE_DIRS})
