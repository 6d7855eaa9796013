// Keeps a command, or one that an error suggests, from destroying what the user did not name.
#pragma once

#include <string>

#include "base/result.h"

namespace vdisk::cli {

// The same outcome, with `store` and this host named in a rollback that it suggests. A source and
// its copy have the same names, so in the wrong store that rollback would work, and lose data.
Status aim_rollback_at(const std::string& store, Status outcome);

// kRefused if `path` is, or lies within, a file or folder that any store or drive keeps.
Status check_not_kept_by_a_store(const std::string& path);

}  // namespace vdisk::cli
