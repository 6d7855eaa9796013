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

# Below the prefix. For /usr, it is nbdkit's own.
pkg_get_variable(nbdkit_plugins nbdkit plugindir)
pkg_get_variable(nbdkit_prefix nbdkit prefix)
file(RELATIVE_PATH VDISK_PLUGIN_FOLDER ${nbdkit_prefix} ${nbdkit_plugins})

# Makes the target `name` of some pkg-config modules. Programs link them statically: as some fifty
# shared objects, they take longer to load than a snapshot takes. The plugin has to use the shared
# objects, since Debian's archives can be linked into programs only.
function(add_large_library name)
  pkg_check_modules(${name} REQUIRED ${ARGN})
  add_library(${name} INTERFACE)
  target_include_directories(${name} SYSTEM INTERFACE ${${name}_INCLUDE_DIRS})
  set(shared ${${name}_LINK_LIBRARIES})
  if(NOT VDISK_QUICK_START)
    target_link_libraries(${name} INTERFACE ${shared})
    return()
  endif()
  set(archives ${${name}_STATIC_LIBRARIES})
  list(FILTER archives INCLUDE REGEX "^(rocksdb|grpc|gpr|upb|address_sorting|re2|cares|protobuf|absl_)")
  list(REMOVE_DUPLICATES archives)
  list(TRANSFORM archives REPLACE "(.+)" "-l:lib\\1.a")
  list(JOIN archives " " archives)
  set(static "-Wl,--start-group ${archives} -Wl,--end-group" ssl crypto z snappy bz2 lz4 zstd)
  set(is_program "$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>")
  target_link_libraries(${name} INTERFACE
    "$<${is_program}:${static}>" "$<$<NOT:${is_program}>:${shared}>")
endfunction()

add_large_library(lib_abseil absl_btree absl_flat_hash_map absl_strings absl_synchronization)
add_large_library(lib_grpc grpc++ protobuf)
add_large_library(lib_protobuf protobuf)
add_large_library(lib_rocksdb rocksdb)
