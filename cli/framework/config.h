// A node's configuration, and the reader of the TOML file that holds it. docs/operating.md
// describes the keys.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "base/result.h"
#include "cli/framework/mirror_config.h"

namespace vdisk::cli {

// Where 'vdisk serve' accepts NBD clients over TCP, and how it protects that port. At most one of
// the last three members is set.
struct TcpConfig {
  std::string listen;  // HOST:PORT, or empty for no TCP.
  std::string tls_certificates;
  std::string tls_psk;
  bool insecure = false;

  bool has_security_choice() const {
    return !tls_certificates.empty() || !tls_psk.empty() || insecure;
  }
};

// What every command is given besides its own arguments: the store to act on, and the settings of
// the config file.
struct Config {
  std::string store;
  std::string file;  // The config file that was read, or empty if there is none.
  TcpConfig tcp;
  // Values by name, as the user wrote them. node/store/tunables.h has the names.
  std::map<std::string, std::string> tunables;
  std::vector<MirrorConfig> mirrors;
};

// Returns only what the file says, so `store` may be empty; load_config() in locations.h completes
// it. A key that is unknown or has a wrong value is kInvalid, with its line number.
Result<Config> read_config_file(const std::string& path);

}  // namespace vdisk::cli
