// Decides which store a command acts on, and which config file it reads.
#pragma once

#include "cli/framework/config.h"

namespace vdisk::cli {

// `store` and `config_file` are the values of --store and --config, or empty. The first source that
// has a value wins:
//
//   the config file   --config, $VDISK_CONFIG, the default file (only if no store is named so far)
//   the store         --store, $VDISK_STORE, the config file's `store`, the default store
//
// Call it before starting any thread, since it reads the environment.
Result<Config> load_config(std::string store, std::string config_file);

}  // namespace vdisk::cli
