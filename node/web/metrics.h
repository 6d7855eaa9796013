// A node's figures, for Prometheus. See docs/operating.md.
#pragma once

#include <memory>
#include <string>

#include "node/control/holder.h"

namespace vdisk::node {

// Serves them over HTTP until the result is destroyed, which must be before `holder` is. They are
// gathered at each scrape.
Result<std::shared_ptr<void>> serve_metrics(Holder& holder, const std::string& address);

}  // namespace vdisk::node
