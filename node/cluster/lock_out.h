// Shuts older releases out of a cluster, before its metadata is converted. A change that such a
// release made would lack the records of format 2, and gc would then lose data.
//
// 1. Every member is asked whether it runs this release. If one is down or older, nothing changes.
// 2. Every member raises its label, so that no older release opens its store again.
// 3. One CAS raises the version of the layout in etcd, provided that it lists no further member. An
//    older release cannot read that layout, and so cannot join. The same CAS gives every range a
//    new term, so a process that still has an earlier layout, as from an old copy of a store, finds
//    no leader that takes its requests.
//
// So once the layout has the new version, every member's label has it too.
#pragma once

#include <functional>

#include "base/clock.h"
#include "base/peers.h"
#include "blockdev/io/pace.h"
#include "metastore/frsm/layout.h"

namespace vdisk::node {

// Does what Registry::edit does.
using EditLayout = std::function<Result<metastore::frsm::Layout>(
    const std::function<Status(metastore::frsm::Layout&)>& change)>;

// Carries out the three steps. It may be repeated, and may run on several nodes at once.
Status lock_out_older_releases(Peers& peers, const EditLayout& edit, const Clock& clock,
                               const blockdev::Pace& pace);

// Makes this node answer the first two steps. `raise_label` must be harmless when repeated.
void answer_lock_out(RpcHandlers& handlers, const std::function<Status()>& raise_label);

}  // namespace vdisk::node
