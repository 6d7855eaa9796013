#include "blockdev/space/reaper.h"

#include <algorithm>

#include "base/checksum.h"
#include "blockdev/space/extent_updater.h"
#include "vdiskmap/gc_records.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::DiskId;
using vdiskmap::StoredDroppedRoot;

// The memory that one dead part takes while it is being stored, with its extent's records.
constexpr size_t kDeadPartCost = 2048;
// A note in the RecountQueue lists the group of each part, and must fit in one value.
constexpr size_t kMostDeadParts = 32768;

bool is_in_share(DiskId disk, WorkShare share) {
  const uint64_t hash = checksum({reinterpret_cast<const char*>(&disk.value), sizeof disk.value});
  return hash % share.count == share.number;
}

class ReapStep {
 public:
  ReapStep(vdiskmap::Maps& maps, const ReapTask& task, size_t most_parts, const Pace& pace,
           ReapOutcome& outcome)
      : maps_(maps), task_(task), most_parts_(most_parts), pace_(pace), outcome_(outcome) {}

  Status run(WorkShare share) {
    constexpr uint64_t kLeastLeaves = 16;
    VDISK_TRY(roots_.read());
    std::map<DiskId, std::vector<StoredDroppedRoot>> begun;
    for (const auto& [disk, records] : roots_.dropped()) {
      for (const StoredDroppedRoot& record : records) {
        if (record.is_begun && is_in_share(disk, share)) begun[disk].push_back(record);
      }
    }
    // Each disk gets its part of the step, so that a large delete holds up nobody else's garbage.
    uint64_t disks_left = begun.size();
    uint64_t leaves_left = task_.leaves;
    for (auto& [disk, records] : begun) {
      const uint64_t allowed = std::max(leaves_left / disks_left--, kLeastLeaves);
      leaves_left -= std::min(leaves_left, VDISK_TRY(reap(disk, records, allowed)));
    }
    return store_findings();
  }

 private:
  // Returns how many leaves it has compared.
  Result<uint64_t> reap(DiskId disk, std::vector<StoredDroppedRoot>& records, uint64_t allowed) {
    std::vector<DiskState> going;
    for (const StoredDroppedRoot& record : records) going.push_back(state_of(record));
    uint64_t leaves = 0;
    const auto walked = find_dead(maps_, roots_, disk, going, dead_, [&]() -> Result<bool> {
      VDISK_TRY(pace_(0, false));
      if (dead_.size() >= most_parts_) VDISK_TRY(store_findings());
      return ++leaves < allowed;
    });
    if (walked.is(Code::kCorrupt)) {
      outcome_.damage = walked.error().message;
    } else if (VDISK_TRY(walked)) {
      std::ranges::move(records, std::back_inserter(finished_));
    } else {
      outcome_.has_more = true;
    }
    return leaves;
  }

  Status store_findings() {
    if (dead_.size() == 0 && finished_.empty()) return {};
    // The neighbours were read as they were needed. They are complete only if no other round has
    // begun since.
    if (VDISK_TRY(vdiskmap::read_space_totals(maps_.store)).version != task_.round)
      return fail(Code::kBusy, "another node has taken the pass over; try again");
    DeadParts dead = std::exchange(dead_, {});
    const auto finished = std::exchange(finished_, {});
    Status stored = ExtentUpdater(maps_, outcome_.changes).unmap(dead.blocks);
    // A damaged extent may be any disk's, and must not pass for damage to the disk being walked.
    if (stored.is(Code::kCorrupt)) stored.error().code = Code::kIo;
    VDISK_TRY(std::move(stored));
    for (auto& level : dead.nodes) {
      // The roots of two disks may have had the same node.
      std::ranges::sort(level, {}, &vdiskmap::MapNodeHandle::id);
      const auto repeated = std::ranges::unique(level, {}, &vdiskmap::MapNodeHandle::id);
      level.erase(repeated.begin(), repeated.end());
      VDISK_TRY(maps_.map_nodes.remove(level));
    }
    vdiskmap::Batch removals(maps_.store, vdiskmap::Batch::Conflicts::kSkip);
    for (const StoredDroppedRoot& record : finished) {
      // The round reaps what a record names as abandoned, and takes that out of the record.
      if (record.abandoned.empty())
        VDISK_TRY(removals.add(vdiskmap::DroppedRoots::removal(record)));
    }
    return removals.flush();
  }

  vdiskmap::Maps& maps_;
  const ReapTask& task_;
  const size_t most_parts_;
  const Pace& pace_;
  ReapOutcome& outcome_;
  RootSet roots_{maps_};
  DeadParts dead_;
  std::vector<StoredDroppedRoot> finished_;  // All that is dead of these is in dead_, or stored.
};

}  // namespace

Status Reaper::step(const ReapTask& task, WorkShare share, const Pace& pace,
                    ReapOutcome& outcome) const {
  const size_t most_parts = std::clamp<size_t>(memory_bytes_ / kDeadPartCost, 1, kMostDeadParts);
  return ReapStep(maps_, task, most_parts, pace, outcome).run(share);
}

Status Reaper::reap_abandoned(vdiskmap::IdRange ids, UsageChanges& changes) const {
  constexpr uint64_t kAtOnce = 4096;
  for (uint64_t done = 0; done < ids.count; done += kAtOnce) {
    std::vector<vdiskmap::ExtentId> extent_ids;
    std::vector<vdiskmap::MapNodeId> node_ids;
    for (uint64_t i = done; i < std::min(ids.count, done + kAtOnce); ++i) {
      extent_ids.push_back({ids.first + i});
      node_ids.push_back({ids.first + i});
    }
    // An extent that its group's index does not list was never counted, and no pass can find it.
    std::map<GroupId, std::vector<vdiskmap::ExtentId>> indexes;
    BlocksByExtent listed;
    vdiskmap::Batch unlisted(maps_.store, vdiskmap::Batch::Conflicts::kSkip);
    for (const auto& [id, stored] : VDISK_TRY(maps_.extents.fetch_all(extent_ids))) {
      const GroupId group = stored.extent.group;
      if (!indexes.contains(group)) indexes[group] = VDISK_TRY(maps_.group_index.list(group));
      if (!group || std::ranges::binary_search(indexes[group], id)) {
        listed[id].set();
      } else {
        VDISK_TRY(unlisted.add(vdiskmap::ExtentMap::removal(id, stored.version)));
      }
    }
    VDISK_TRY(unlisted.flush());
    VDISK_TRY(ExtentUpdater(maps_, changes).unmap(listed));
    VDISK_TRY(maps_.map_nodes.remove(VDISK_TRY(maps_.map_nodes.handles_of(node_ids))));
  }
  return {};
}

}  // namespace vdisk::blockdev
