// A server's settings, under the one name that each has as an option of 'vdisk serve', a key of
// the config file and a parameter of the plugin.
#pragma once

#include <span>
#include <string>

#include "node/store/node.h"

namespace vdisk::node {

struct Tunable {
  const char* name;
  const char* type;
  const char* description;
  // kInvalid for a bad value.
  Status (*apply)(const std::string& value, Options& options);
};

std::span<const Tunable> tunables();
// Null if there is none.
const Tunable* find_tunable(std::string_view name);

}  // namespace vdisk::node
