// Finds which of a store's map nodes, extents and groups are in use, while clients carry on.
//
// The order of its steps is the argument, which docs/space.md spells out:
// 1. List the groups; wait for steps; note which are in a journal or pinned. The others are
//    retired: no checkpoint will make an extent in them again.
// 2. List the extents and map nodes, with their versions. Only these can be found unused.
// 3. Wait for steps, so that whoever made or touched them has committed or given up.
// 4. Read the roots; wait for steps; add all that were pinned meanwhile. Mark from them.
// 5. Read the extents again, and mark what their loans name.
//
// What is unused then stays so, with one exception: dedup may borrow from an extent, but first
// changes its version. So whoever acts on a survey does it by CAS on the versions listed.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "blockdev/catalog/info.h"
#include "blockdev/io/context.h"
#include "blockdev/io/pace.h"

namespace vdisk::blockdev {

struct SurveyedExtent : vdiskmap::StoredExtent {
  vdiskmap::BlockSet mapped;
  vdiskmap::BlockSet lent;

  // The blocks that must stay stored.
  vdiskmap::BlockSet needed() const { return (mapped | lent) & extent.own(); }
  // What they take in its group, or would once they were alone.
  uint64_t needed_bytes() const;
};

struct SurveyedGroup {
  vdiskmap::GroupRecord record;
  bool retired = true;
  std::optional<uint64_t> bytes;  // None if its drive is missing.
  uint64_t needed_bytes = 0;
  std::vector<vdiskmap::ExtentId> extents;  // Oldest first.

  uint64_t garbage() const;
};

struct SurveyedNode {
  metastore::Version version;
  bool used = false;
};

// A store too large for the configured memory is surveyed a part at a time. A part has whole
// groups, with all their extents.
struct Survey {
  uint64_t parts = 1;  // It is about one in so many of the store.
  bool is_last = true;
  std::map<GroupId, SurveyedGroup> groups;
  std::map<vdiskmap::ExtentId, SurveyedExtent> extents;
  absl::flat_hash_map<vdiskmap::MapNodeId, SurveyedNode> nodes;
  uint64_t provisioned = 0;  // Of the whole store.
  uint64_t written = 0;
  uint64_t needed_without = 0;  // The part's needed bytes, if `without` were deleted.
  uint64_t writers = 1;         // The nodes that have a disk open.
  Status reached;               // Why some group's `bytes` are unknown, if they are.
  // For kCheck:
  bool has_damaged_map = false;
  std::set<vdiskmap::ExtentId> missing_extents;
};

struct SurveyOptions {
  enum class Purpose : uint8_t {
    kMeasure,  // Leaves out the pins, and so tells of the catalog alone.
    kCheck,    // Notes damaged maps instead of failing.
    kGuide,
    kCollect,  // Only this one accounts for every node, and for changes in doubt.
  };

  Purpose purpose = Purpose::kGuide;
  std::optional<ImageId> without = {};
};

// Visits each part, holding nothing. Not from within a Step.
Status survey_store(const Context& context, const SurveyOptions& options, const Pace& pace,
                    const std::function<Status(Survey&)>& visit);

// The steps and pins of all nodes.
class Vigil {
 public:
  static Result<std::unique_ptr<Vigil>> begin(const Context& context, bool for_gc);

  Status wait_for_steps();
  Result<std::vector<Held>> take_pinned();
  Status confirm() { return others_->confirm(); }

 private:
  explicit Vigil(Holds& holds) : holds_(holds), own_(holds) {}

  Holds& holds_;
  Holds::Watch own_;
  std::unique_ptr<Others::Watch> others_;
};

struct CatalogRoot {
  ImageId id;
  uint64_t size = 0;
  vdiskmap::MapRoot root;
};

// The roots of all disks and snapshots, those that are being made or deleted too.
Result<std::vector<CatalogRoot>> read_roots(vdiskmap::Maps& maps);
// The same, for a walk that gc may run beside. A Vigil must keep checkpoints from removing nodes.
Result<std::vector<CatalogRoot>> pin_roots(const Context& context, std::list<Holds::Pin>& pins);

}  // namespace vdisk::blockdev
