#include "cli/commands/locations.h"

#include <unistd.h>

#include <cstdlib>

#include "cli/commands/config.h"

namespace vdisk::cli {
namespace {

std::string environment(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): no thread yet.
  return value != nullptr ? value : "";
}

// Empty if the user has no home.
std::string folder_for(const char* of_root, const char* variable, const char* within_home) {
  if (::geteuid() == 0) return of_root;
  if (const std::string given = environment(variable); given.starts_with('/'))
    return given + "/vdisk";
  const std::string home = environment("HOME");
  return home.empty() ? "" : home + within_home;
}

}  // namespace

Status locate_store(Arguments& arguments) {
  if (arguments.store.empty()) arguments.store = environment("VDISK_STORE");
  if (arguments.config.empty()) arguments.config = environment("VDISK_CONFIG");
  // The usual file is about the usual store: another must not get its ports or mirrors.
  if (arguments.config.empty() && arguments.store.empty()) {
    const std::string folder = folder_for("/etc/vdisk", "XDG_CONFIG_HOME", "/.config/vdisk");
    const std::string path = folder + "/vdisk.toml";
    if (!folder.empty() && ::access(path.c_str(), F_OK) == 0) arguments.config = path;
  }
  if (!arguments.config.empty()) VDISK_TRY(apply_config(arguments));
  if (arguments.store.empty())
    arguments.store = folder_for("/var/lib/vdisk", "XDG_DATA_HOME", "/.local/share/vdisk");
  if (!arguments.store.empty()) return {};
  return fail(Code::kInvalid, "HOME is not set, so there is no default store; give --store DIR");
}

}  // namespace vdisk::cli
