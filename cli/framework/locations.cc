#include "cli/framework/locations.h"

#include <unistd.h>

#include <cstdlib>

namespace vdisk::cli {
namespace {

std::string environment(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): no thread yet.
  return value != nullptr ? value : "";
}

// vdisk's default folder of one kind: `of_root` for root, else in the folder that the XDG
// `variable` names, else `within_home` under $HOME. Empty if that is needed and not set.
std::string default_folder(const char* of_root, const char* variable, const char* within_home) {
  if (::geteuid() == 0) return of_root;
  if (const std::string given = environment(variable); given.starts_with('/'))
    return given + "/vdisk";
  const std::string home = environment("HOME");
  return home.empty() ? "" : home + within_home;
}

}  // namespace

Result<Config> load_config(std::string store, std::string config_file) {
  if (store.empty()) store = environment("VDISK_STORE");
  if (config_file.empty()) config_file = environment("VDISK_CONFIG");
  // The default file describes the default store. Another store must not get its ports or mirrors.
  if (config_file.empty() && store.empty()) {
    const std::string folder = default_folder("/etc/vdisk", "XDG_CONFIG_HOME", "/.config/vdisk");
    const std::string path = folder + "/vdisk.toml";
    if (!folder.empty() && ::access(path.c_str(), F_OK) == 0) config_file = path;
  }
  Config config;
  if (!config_file.empty()) config = VDISK_TRY(read_config_file(config_file));
  if (!store.empty()) config.store = std::move(store);
  if (config.store.empty())
    config.store = default_folder("/var/lib/vdisk", "XDG_DATA_HOME", "/.local/share/vdisk");
  if (!config.store.empty()) return config;
  return fail(Code::kInvalid, "HOME is not set, so there is no default store; give --store DIR");
}

}  // namespace vdisk::cli
