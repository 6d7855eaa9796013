#include "cli/commands/connect.h"

#include "cli/reports/report.h"
#include "node/store/tunables.h"

namespace vdisk::cli {

Result<node::Options> options_of(const Arguments& arguments) {
  node::Options options;
  options.log = warn;
  for (const auto& [name, value] : arguments.tunables)
    VDISK_TRY(node::find_tunable(name)->apply(value, options));
  return options;
}

Result<std::unique_ptr<node::Connection>> connect(const Arguments& arguments, node::Role role,
                                                  IfAbsent if_absent) {
  node::Options options = VDISK_TRY(options_of(arguments));
  options.create = if_absent == IfAbsent::kCreate;
  return node::Connection::open(arguments.store, role, options);
}

}  // namespace vdisk::cli
