// The audit is a mark-and-sweep over the whole store, in format 2. It finds the garbage that no
// DroppedRoot leads to: what a store had before its upgrade, and what a node wrote late, after gc
// had gone on without it. It then counts every group again.
//
// It takes time in proportion to the metadata, and goes in short steps. Each step saves its place,
// and any node can take the next one. The phases are:
// 1. List the extents and map nodes, and then wait for all ReadGuards. Only these can be found
//    unused, and whoever made them has committed or given up.
// 2. Walk all maps together, by offset, and note what they reach. Each step reads the roots anew.
//    What no root has at its one offset when the walk passes there, no root can ever have again.
// 3. Page by page, unmap or remove what was listed and not reached.
// 4. Count the groups.
#pragma once

#include "blockdev/space/evacuator.h"
#include "blockdev/space/group_accounts.h"

namespace vdisk::blockdev {

enum class AuditState : uint8_t {
  kNone,
  kRoutine,
  kForUpgrade,  // The upgrade is complete once this audit is.
};

Result<AuditState> read_audit_state(metastore::Store& store);
// Asks for an audit. A routine one joins any that is under way, and one for an upgrade starts over.
Status request_audit(metastore::Store& store, AuditState kind);

// Takes the next step of the audit that is under way, and returns whether more are to come. It
// follows a round of gc, under the same GcLease. It fails with kCorrupt, and frees nothing, while
// a block map is damaged.
Result<bool> take_audit_step(const GcPass& pass, GroupAccounts& accounts, size_t memory_bytes);

}  // namespace vdisk::blockdev
