find_program(PROTOC protoc REQUIRED)
find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)

# Compiles NAME.proto of the current folder into TARGET; with GRPC, its services too.
function(vdisk_add_proto target name)
  file(RELATIVE_PATH stem ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR}/${name})
  set(out ${PROJECT_BINARY_DIR}/generated)
  set(files ${out}/${stem}.pb.cc ${out}/${stem}.pb.h)
  set(flags --cpp_out=${out})
  if("GRPC" IN_LIST ARGN)
    list(APPEND files ${out}/${stem}.grpc.pb.cc ${out}/${stem}.grpc.pb.h)
    # A service's code is long, and its calls are rare beside a disk's requests.
    set_source_files_properties(${files} PROPERTIES COMPILE_OPTIONS -Og)
    list(APPEND flags --grpc_out=${out} --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN})
  endif()
  file(MAKE_DIRECTORY ${out})
  add_custom_command(
    OUTPUT ${files}
    COMMAND ${PROTOC} -I ${PROJECT_SOURCE_DIR} ${flags} ${PROJECT_SOURCE_DIR}/${stem}.proto
    DEPENDS ${name}.proto
    VERBATIM)
  add_custom_target(${target}_${name}_proto DEPENDS ${files})
  add_dependencies(generated ${target}_${name}_proto)
  add_dependencies(${target} ${target}_${name}_proto)
  target_sources(${target} PRIVATE ${files})
endfunction()
add_custom_target(generated)
