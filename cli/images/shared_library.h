// libarchive and libcurl bring some forty shared objects with them, which every command would have
// to load at its start. So they are not linked, and are loaded by the import that needs them.
#pragma once

#include <dlfcn.h>

#include "base/result.h"

namespace vdisk::cli {

// The base of a table of a library's functions, each declared with VDISK_LIBRARY_FUNCTION. The
// library stays loaded.
class SharedLibrary {
 public:
  SharedLibrary(const char* file, const char* package)
      : file_(file), package_(package), handle_(::dlopen(file, RTLD_LAZY | RTLD_LOCAL)) {}

  // No function may be called unless this succeeds.
  Status check_loaded() const {
    if (handle_ != nullptr && complete_) return {};
    return fail(Code::kUnsupported, "cannot load {}; install the package {}", file_, package_);
  }

 protected:
  void* find(const char* function) {
    void* const found = handle_ != nullptr ? ::dlsym(handle_, function) : nullptr;
    complete_ = complete_ && found != nullptr;
    return found;
  }

 private:
  const char* file_;
  const char* package_;
  void* handle_;
  bool complete_ = true;
};

}  // namespace vdisk::cli

// A member `name` that points to the function `prefix_name`, with the type that its header gives.
// NOLINTBEGIN(bugprone-macro-parentheses): `name` is being declared.
#define VDISK_LIBRARY_FUNCTION(prefix, name) \
  decltype(&::prefix##_##name) name =        \
      reinterpret_cast<decltype(&::prefix##_##name)>(find(#prefix "_" #name))
// NOLINTEND(bugprone-macro-parentheses)
