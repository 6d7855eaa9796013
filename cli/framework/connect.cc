#include "cli/framework/connect.h"

#include "cli/reports/report.h"
#include "node/store/tunables.h"

namespace vdisk::cli {

Result<node::Options> node_options(const Config& config) {
  node::Options options;
  options.log = warn;
  for (const auto& [name, value] : config.tunables)
    VDISK_TRY(node::find_tunable(name)->apply(value, options));
  return options;
}

Result<std::unique_ptr<node::Connection>> connect(const Config& config, node::Role role,
                                                  IfAbsent if_absent) {
  node::Options options = VDISK_TRY(node_options(config));
  options.create = if_absent == IfAbsent::kCreate;
  return node::Connection::open(config.store, role, options);
}

}  // namespace vdisk::cli
