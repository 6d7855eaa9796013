# The compiler's and linker's options, and the tools that shorten a build.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

# The plugin needs -fPIC. Programs get it too, so that one precompiled header serves every target.
add_compile_options(-Wall -Wextra -Werror -fPIC -fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
add_link_options(LINKER:--as-needed,-z,relro $<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>:-pie>)

if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # GCC then collects its garbage less often, for up to 1 GiB of memory.
  add_compile_options(--param=ggc-min-heapsize=786432)
endif()

if(VDISK_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-Og -g1 -DNDEBUG")
  add_compile_options(-fsanitize=${VDISK_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${VDISK_SANITIZE})
endif()

find_program(MOLD mold)
if(MOLD)
  add_link_options(-fuse-ld=mold)
endif()

find_program(CCACHE ccache)
if(CCACHE)
  # The base folder lets checkouts share results. The sloppiness is what precompiled headers need.
  set(CMAKE_CXX_COMPILER_LAUNCHER env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_NOHASHDIR=1
    CCACHE_DEPEND=1 CCACHE_SLOPPINESS=pch_defines,time_macros ${CCACHE})
endif()

# The headers of other libraries that nearly every file includes.
set(common_headers <algorithm> <array> <atomic> <chrono> <condition_variable> <deque> <functional>
  <future> <list> <map> <memory> <mutex> <optional> <set> <shared_mutex> <span> <string> <thread>
  <unordered_map> <variant> <vector> <fmt/core.h> <tl/expected.hpp>)
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/precompiled.cc CONTENT "")
add_library(precompiled OBJECT ${PROJECT_BINARY_DIR}/precompiled.cc)
target_precompile_headers(precompiled PRIVATE ${common_headers})
