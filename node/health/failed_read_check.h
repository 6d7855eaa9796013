#pragma once

#include "node/store/node.h"

namespace vdisk::node {

// Reads again where clients' reads have met damage, reports what still fails, and forgets the rest.
StoreStatus check_failed_reads(Node& node);

}  // namespace vdisk::node
