#pragma once

#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::cli {

// The command line, parsed but not yet validated. Each command uses some of it.
struct Arguments {
  std::string store;

  std::string ref;   // DISK or DISK@SNAP.
  std::string name;  // Of a disk to be.
  std::vector<std::string> refs;
  std::vector<std::string> settings;
  std::string size;
  std::string path;
  std::string format;
  bool json = false;
  bool force = false;
  bool allow_backing = false;
  bool salvage = false;
  bool shrink = false;
  bool with_snapshots = false;

  std::string listen;
  std::string tls_certificates;
  std::string tls_psk;
  bool insecure = false;
  std::string map_cache;
  std::string pass_memory;
};

using Command = Status (*)(const Arguments&);

}  // namespace vdisk::cli
