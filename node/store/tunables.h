// A server's settings. Each is one row of the table in tunables.cc, which makes it an option of
// 'vdisk serve', a key of the config file and a parameter of the plugin, all under the same name.
#pragma once

#include <span>
#include <string>

#include "node/store/node.h"

namespace vdisk::node {

struct Tunable {
  const char* name;
  const char* type;         // What help calls the value, such as "SIZE".
  const char* description;  // For help. The default that it gives must match that in Options.
  // Parses `value` into `options`. Fails with kInvalid if the value is bad.
  Status (*apply)(const std::string& value, Options& options);
};

std::span<const Tunable> tunables();
// Returns null if no setting has that name.
const Tunable* find_tunable(std::string_view name);

}  // namespace vdisk::node
