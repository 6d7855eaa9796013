// A node's figures, for Prometheus. See docs/monitoring.md.
#pragma once

#include <memory>
#include <string>

#include "node/node.h"

namespace vdisk::node {

// Serves them over HTTP until the result is destroyed, which must be before `node` is. They are
// gathered at each scrape.
Result<std::shared_ptr<void>> serve_metrics(Node& node, const std::string& address);

}  // namespace vdisk::node
