// A node's Prometheus endpoint. docs/operating.md describes the metrics.
#pragma once

#include <memory>
#include <string>

#include "node/control/holder.h"

namespace vdisk::node {

// Serves the metrics over HTTP at `address`, until the result is destroyed. That must happen before
// `holder` is destroyed. The values are gathered anew at each scrape.
Result<std::shared_ptr<void>> serve_metrics(Holder& holder, const std::string& address);

}  // namespace vdisk::node
