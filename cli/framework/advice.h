// Keeps a command, or one that an error message suggests, from destroying what the user did not
// name.
#pragma once

#include <string>

#include "base/result.h"

namespace vdisk::cli {

// If `outcome` is an error that suggests 'vdisk rollback ...', adds `store` and this host's name to
// the suggestion. A mirror's source and its copy have the same disk and snapshot names, so in the
// wrong store that rollback would succeed, and lose data.
Status add_store_to_rollback_advice(const std::string& store, Status outcome);

// kRefused if `path` is, or lies within, one of the files and folders that make up a store or a
// drive. That includes stores other than the one that the command acts on.
Status check_not_store_file(const std::string& path);

}  // namespace vdisk::cli
