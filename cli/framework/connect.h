// How a command reaches its store. If another process holds the store, such as a server, the
// command's calls go to that process. Otherwise the command holds the store itself.
#pragma once

#include <memory>

#include "cli/framework/config.h"
#include "node/control/connect.h"

namespace vdisk::cli {

// The options with which this process opens the store, if it comes to hold it: the defaults, with
// the tunables of `config` applied. kInvalid if a tunable has a bad value.
Result<node::Options> node_options(const Config& config);

// What to do if the store does not exist yet.
enum class IfAbsent : bool { kFail, kCreate };

Result<std::unique_ptr<node::Connection>> connect(const Config& config,
                                                  node::Role role = node::Role::kBrief,
                                                  IfAbsent if_absent = IfAbsent::kFail);

// Returns `call(control)`. It releases the store before it returns, so that a slow reader of the
// command's output does not hold up other commands.
template <typename Call>
auto with_store(const Config& config, const Call& call)
    -> std::invoke_result_t<Call, node::Control&> {
  const auto store = VDISK_TRY(connect(config));
  return call(store->control());
}

}  // namespace vdisk::cli
