// From a command's arguments to its store.
#pragma once

#include <memory>

#include "cli/commands/arguments.h"
#include "node/control/connect.h"

namespace vdisk::cli {

// With the config file's settings, for whichever process holds the store.
Result<node::Options> options_of(const Arguments& arguments);

enum class IfAbsent : bool { kFail, kCreate };

Result<std::unique_ptr<node::Connection>> connect(const Arguments& arguments,
                                                  node::Role role = node::Role::kBrief,
                                                  IfAbsent if_absent = IfAbsent::kFail);

// Lets go of the store before it returns, so that a slow reader of the output holds up nobody.
template <typename Call>
auto with_store(const Arguments& arguments, const Call& call)
    -> std::invoke_result_t<Call, node::Control&> {
  const auto store = VDISK_TRY(connect(arguments));
  return call(store->control());
}

}  // namespace vdisk::cli
