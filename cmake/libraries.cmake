find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(fuse3 REQUIRED IMPORTED_TARGET fuse3)
pkg_check_modules(libnbd REQUIRED IMPORTED_TARGET libnbd)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-pull prometheus-cpp-core)
pkg_check_modules(systemd REQUIRED IMPORTED_TARGET libsystemd)
pkg_check_modules(toml REQUIRED IMPORTED_TARGET tomlplusplus)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)
pkg_check_modules(large REQUIRED rocksdb grpc++ protobuf absl_btree absl_flat_hash_map absl_strings
  absl_synchronization)

# Below the prefix. For /usr, it is nbdkit's own.
pkg_get_variable(nbdkit_plugins nbdkit plugindir)
pkg_get_variable(nbdkit_prefix nbdkit prefix)
file(RELATIVE_PATH VDISK_PLUGIN_FOLDER ${nbdkit_prefix} ${nbdkit_plugins})

# As some fifty shared objects, these take longer to load than a snapshot takes. The plugin has
# no choice, since Debian's archives can be linked into programs only.
add_library(large_libraries INTERFACE)
target_include_directories(large_libraries SYSTEM INTERFACE ${large_INCLUDE_DIRS})
set(shared ${large_LINK_LIBRARIES})
if(VDISK_QUICK_START)
  set(archives ${large_STATIC_LIBRARIES})
  list(FILTER archives INCLUDE REGEX "^(rocksdb|grpc|gpr|upb|address_sorting|re2|cares|protobuf|absl_)")
  list(REMOVE_DUPLICATES archives)
  list(TRANSFORM archives REPLACE "(.+)" "-l:lib\\1.a")
  list(JOIN archives " " archives)
  set(static "-Wl,--start-group ${archives} -Wl,--end-group" ssl crypto z snappy bz2 lz4 zstd)
  set(is_program "$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>")
  target_link_libraries(large_libraries INTERFACE
    "$<${is_program}:${static}>" "$<$<NOT:${is_program}>:${shared}>")
else()
  target_link_libraries(large_libraries INTERFACE ${shared})
endif()
