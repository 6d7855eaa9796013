# Makes the .cc files of the current folder a library. Its name is the folder's path, with '_' for
# '/': blockdev/io becomes blockdev_io.
#
#   vdisk_layer([MODULE | PROGRAM name] [USES layer...] [LIBRARIES library...])
#
# USES names the layers whose headers this one may include, besides those that they use in turn.
# scripts/check-layers holds the #include lines to that. LIBRARIES are outside libraries, which stay
# private to the layer. The library is a static one, unless the first argument says otherwise.
function(vdisk_layer)
  cmake_parse_arguments(PARSE_ARGV 0 arg MODULE PROGRAM "USES;LIBRARIES")
  file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  string(REPLACE / _ name ${folder})
  file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cc)
  if(arg_PROGRAM)
    set(name ${arg_PROGRAM})
    add_executable(${name} ${sources})
  elseif(arg_MODULE)
    add_library(${name} MODULE ${sources})
  else()
    add_library(${name} STATIC ${sources})
  endif()
  foreach(used IN LISTS arg_USES)
    if(NOT TARGET ${used})
      message(FATAL_ERROR "${name} uses ${used}, which is not below it")
    endif()
  endforeach()
  target_link_libraries(${name} PUBLIC ${arg_USES} PRIVATE ${arg_LIBRARIES})
endfunction()
