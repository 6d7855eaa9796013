// The definition of a mirror, which comes from a [[mirror]] table of the config file or from the
// options of 'vdisk mirror run'.
#pragma once

#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::cli {

// The values are as the user wrote them.
struct MirrorConfig {
  static constexpr const char* kDefaultTimeout = "5m";

  std::string name = "default";
  std::string command;  // Runs vdisk on the other store, such as "ssh HOST vdisk".
  std::vector<std::string> disks;
  std::string every = "1m";
  std::string timeout = kDefaultTimeout;
};

// kInvalid unless every value is well formed. It looks at neither store.
Status check_mirror(const MirrorConfig& mirror);

}  // namespace vdisk::cli
