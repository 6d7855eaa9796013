#include "blockdev/space/collector.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

using vdiskmap::Batch;
using vdiskmap::ExtentId;
using vdiskmap::ExtentMap;
using vdiskmap::StoredExtent;

// Returns the extent without the DedupRefs that are no longer in use.
StoredExtent trimmed(const MarkedExtent& marked) {
  StoredExtent kept = marked;
  std::erase_if(kept.extent.dedup_refs, [&](const vdiskmap::DedupRef& ref) {
    return (marked.mapped & vdiskmap::block_range(ref.index, ref.count)).none();
  });
  return kept;
}

// Frees what the mark phase has found unused in one part of the store.
class SweepPhase {
 public:
  SweepPhase(const GcPass& pass, const MarkResult& marks, const GarbageBound& bound)
      : pass_(pass), marks_(marks), bound_(bound) {}

  Status run() {
    bound_.parts = marks_.parts;
    bound_.writers = marks_.writers;
    for (const auto& [id, group] : marks_.groups) {
      bound_.live += group.needed_bytes;
      if (!group.is_in_journal) bound_.garbage += group.garbage();
      extents_left_[id] = group.extents.size();
    }
    bound_.renew(pass_.budget, pass_.groups);
    if (!marks_.size_status) {
      pass_.report.skip("gc skipped the extent groups that it cannot reach",
                        marks_.size_status.error());
    }
    // Empty groups are removed as early as possible, since on a full drive the later steps need
    // their space.
    VDISK_TRY(remove_empty_groups());
    VDISK_TRY(drop_unused_extents());
    VDISK_TRY(remove_empty_groups());
    VDISK_TRY(drop_unused_map_nodes());
    seal_abandoned_groups();
    VDISK_TRY(evacuator_.unless_full(empty_sparse_groups()));
    return pass_.effort == Effort::kKeepUp ? Status() : prune_fingerprints();
  }

 private:
  void count_extent_out(GroupId group) {
    if (const auto found = extents_left_.find(group); found != extents_left_.end()) --found->second;
  }

  Status drop_unused_extents() {
    Batch batch(pass_.maps.store, Batch::Conflicts::kSkip);
    for (const auto& [id, marked] : marks_.extents) {
      const GroupId group = marked.extent.group;
      const auto count_out = [this, group](metastore::Version) { count_extent_out(group); };
      if (marked.mapped.none() && marked.referenced.none()) {
        VDISK_TRY(batch.add(ExtentMap::removal(id, marked.version), count_out));
      } else if (group && marked.needed().none()) {
        VDISK_TRY(batch.add(ExtentMap::replacement(id, without_group(trimmed(marked))), count_out));
      }
    }
    return batch.flush();
  }

  Status drop_unused_map_nodes() {
    std::vector<vdiskmap::MapNodeHandle> unused;
    for (const auto& [id, node] : marks_.map_nodes) {
      if (!node.used) unused.push_back({id, node.version});
    }
    return pass_.maps.map_nodes.remove(unused);
  }

  Status remove_empty_groups() {
    std::map<GroupId, Evacuator::EmptyGroup> empty;
    for (const auto& [id, count] : extents_left_) {
      const MarkedGroup& group = marks_.groups.at(id);
      if (count == 0 && !group.is_in_journal && group.bytes)
        empty[id] = {group.record, *group.bytes, group.garbage()};
    }
    for (const auto& [id, group] : empty) extents_left_.erase(id);
    return evacuator_.remove(empty, [&](GroupId id) {
      bound_.garbage -= marks_.groups.at(id).garbage();
      bound_.renew(pass_.budget, pass_.groups);
    });
  }

  Status empty_sparse_groups() {
    std::vector<LiveGroup> groups;
    for (const auto& [id, count] : extents_left_) {
      const MarkedGroup& group = marks_.groups.at(id);
      if (!group.is_in_journal && group.needed_bytes > 0 && group.bytes > 0)
        groups.push_back({id, group.bytes.value_or(0), group.needed_bytes});
    }
    std::ranges::sort(groups, {}, [](const LiveGroup& group) {
      return static_cast<double>(group.needed_bytes) / static_cast<double>(group.bytes);
    });
    const uint64_t full_size = pass_.groups.local_space().group_bytes();
    const auto is_small = [&](const LiveGroup& group) { return group.bytes < full_size / 16; };
    const bool merging = pass_.effort != Effort::kKeepUp &&
                         std::ranges::count_if(groups, is_small) >= Evacuator::kManySmallGroups;
    for (LiveGroup group : groups) {
      for (const ExtentId id : marks_.groups.at(group.id).extents) {
        const MarkedExtent& marked = marks_.extents.at(id);
        if (marked.needed().any()) group.members.push_back({id, trimmed(marked), marked.needed()});
      }
      VDISK_TRY(evacuator_.offer(group, merging && is_small(group)));
    }
    return evacuator_.commit();
  }

  void seal_abandoned_groups() {
    for (const auto& [id, group] : marks_.groups) {
      if (group.is_in_journal || group.record.sealed_at || group.needed_bytes == 0) continue;
      seal_abandoned_group(pass_, id);
    }
  }

  // Removes the index entries of extents that are unused or gone. An entry whose extent is not in
  // this part is looked up only in the last part, so that it costs one lookup in a pass.
  Status prune_fingerprints() {
    return pass_.maps.fingerprints.prune([&](ExtentId id) -> Result<bool> {
      VDISK_TRY(pass_.pace(0, false));
      const auto listed = marks_.extents.find(id);
      if (listed != marks_.extents.end()) return listed->second.needed().none();
      return marks_.is_last && pass_.maps.extents.fetch(id).is(Code::kNotFound);
    });
  }

  const GcPass& pass_;
  const MarkResult& marks_;
  GarbageBound bound_;
  std::map<GroupId, size_t> extents_left_;  // How many extents still name each group that is left.
  Evacuator evacuator_{pass_, bound_, [this](const std::vector<Evacuator::Move>& moves) {
                         for (const Evacuator::Move& move : moves) count_extent_out(move.from);
                         return remove_empty_groups();
                       }};
};

}  // namespace

Status GarbageCollector::run(GcLease& lease, Effort effort, uint64_t checkpointed, const Pace& pace,
                             PassReport& report) const {
  const GcPass pass{maps_, groups_, gc_, budget_, lease, effort, pace, report};
  return mark_.run({.purpose = MarkOptions::Purpose::kCollect}, pace, [&](MarkResult& marks) {
    return SweepPhase(pass, marks, {.slack = garbage_slack_, .seen_until = checkpointed}).run();
  });
}

}  // namespace vdisk::blockdev
