#include "blockdev/space/collector.h"

#include <algorithm>

#include "blockdev/io/extent_reader.h"
#include "blockdev/space/extent_copier.h"
#include "blockdev/space/settings_cache.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Batch;
using vdiskmap::ExtentId;
using vdiskmap::ExtentMap;
using vdiskmap::StoredExtent;

constexpr std::string_view kNoSpaceToMove = "gc skipped garbage that lies among live data";

// Returns the extent without the blocks and DedupRefs that are no longer in use.
StoredExtent trimmed(const MarkedExtent& marked) {
  StoredExtent kept = marked;
  kept.extent.stored = marked.needed();
  std::erase_if(kept.extent.dedup_refs, [&](const vdiskmap::DedupRef& ref) {
    return (marked.mapped & vdiskmap::block_range(ref.index, ref.count)).none();
  });
  return kept;
}

}  // namespace

// Frees what the mark phase has found unused in one part of the store.
class GarbageCollector::SweepPhase {
 public:
  SweepPhase(const GarbageCollector& collector, GcLease& lease, Effort effort, const Pace& pace,
             MarkResult& marks, uint64_t checkpointed, PassReport& report)
      : maps_(collector.maps_),
        groups_(collector.groups_),
        gc_(collector.gc_),
        budget_(collector.budget_),
        garbage_slack_(collector.garbage_slack_),
        lease_(lease),
        effort_(effort),
        pace_(pace),
        marks_(marks),
        checkpointed_(checkpointed),
        report_(report) {}

  Status run() {
    for (const auto& [id, group] : marks_.groups) {
      live_ += group.needed_bytes;
      if (!group.is_in_journal) garbage_ += group.garbage();
      extents_left_[id] = group.extents.size();
    }
    renew_budget();
    if (!marks_.size_status)
      report_.skip("gc skipped the extent groups that it cannot reach", marks_.size_status.error());
    // Empty groups are removed as early as possible, since on a full drive the later steps need
    // their space.
    VDISK_TRY(remove_empty_groups());
    VDISK_TRY(drop_unused_extents());
    VDISK_TRY(remove_empty_groups());
    VDISK_TRY(drop_unused_map_nodes());
    seal_abandoned_groups();
    // If the drives are too full to copy, the work that needs no space still goes on, in this part
    // and the next. The copies that were not committed are garbage for a later pass.
    Status moved = empty_sparse_groups();
    if (moved) moved = commit_moves();
    if (moved.is(Code::kNoSpace)) report_.skip(kNoSpaceToMove, moved.error());
    if (!moved.is(Code::kNoSpace)) VDISK_TRY(std::move(moved));
    return effort_ == Effort::kKeepUp ? Status() : prune_fingerprints();
  }

 private:
  // The bound on garbage is half of the live data, plus the slack. Writers stop at 45%, which
  // leaves 5% of the live data for checksums and metadata.
  uint64_t garbage_at_stop() const { return live_ / 100 * 45 + garbage_slack_ / marks_.parts; }
  uint64_t garbage_when_due() const { return garbage_at_stop() - margin(2); }
  uint64_t garbage_after_pass() const { return garbage_when_due() - margin(4); }

  // Wide margins make passes rare. Narrow ones let groups grow sparser first, so less is copied.
  uint64_t margin(uint64_t slack_share) const {
    return std::min(live_ / 25 + garbage_slack_ / slack_share / marks_.parts,
                    std::max(live_ / 25, kGiB / marks_.parts));
  }

  void renew_budget() {
    const auto until = [&](uint64_t allowed) {
      return checkpointed_ +
             (allowed - std::min(allowed, garbage_)) * marks_.parts / marks_.writers;
    };
    budget_.set_due_when_written(budget_.written() +
                                 groups_.free_space_for(SpacePriority::kData) / 2);
    budget_.grant(until(garbage_when_due()), until(garbage_at_stop()));
  }

  // Returns a callback for a change that takes one extent out of the group.
  Batch::OnApplied count_extent_out(GroupId group) {
    return [this, group](metastore::Version) {
      if (const auto found = extents_left_.find(group); found != extents_left_.end())
        --found->second;
    };
  }

  Status drop_unused_extents() {
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    for (const auto& [id, marked] : marks_.extents) {
      const GroupId group = marked.extent.group;
      if (marked.mapped.none() && marked.referenced.none()) {
        VDISK_TRY(batch.add(ExtentMap::removal(id, marked.version), count_extent_out(group)));
      } else if (group && marked.needed().none()) {
        StoredExtent without_group = trimmed(marked);
        without_group.extent.group = {};
        without_group.extent.start = 0;
        without_group.extent.slices.clear();
        VDISK_TRY(batch.add(ExtentMap::replacement(id, without_group), count_extent_out(group)));
      }
    }
    return batch.flush();
  }

  Status drop_unused_map_nodes() {
    std::vector<vdiskmap::MapNodeHandle> unused;
    for (const auto& [id, node] : marks_.map_nodes) {
      if (!node.used) unused.push_back({id, node.version});
    }
    return maps_.map_nodes.remove(unused);
  }

  Status remove_empty_groups() {
    std::set<GroupId> empty;
    for (const auto& [id, count] : extents_left_) {
      const MarkedGroup& group = marks_.groups.at(id);
      if (count == 0 && !group.is_in_journal && group.bytes) empty.insert(id);
    }
    if (empty.empty()) return {};
    // This is what stops gc from removing a group that this node is reading. No extent's record
    // names these groups any more, but the extent cache may. The first wait outlasts the reads that
    // may yet put an old place in the cache, and the second outlasts those that took one from it.
    // For reads on other nodes, see cluster_gc_coordinator.h.
    gc_.guards().wait_for_guards();
    maps_.extents.forget([&](GroupId id) { return empty.contains(id); });
    gc_.guards().wait_for_guards();
    for (const GroupId id : empty) {
      const MarkedGroup& group = marks_.groups.at(id);
      const GroupStore::Removal removal = VDISK_TRY(groups_.remove(lease_, id, group.record));
      extents_left_.erase(id);
      // One drive that refuses must not keep the garbage on the others.
      if (removal.refusal) {
        report_.skip("gc skipped extent groups that it cannot remove", *removal.refusal);
        continue;
      }
      report_.freed += *group.bytes;
      garbage_ -= group.garbage();
      budget_.count_free(group.garbage());
      renew_budget();
    }
    return {};
  }

  Status empty_sparse_groups() {
    constexpr int kManySmallGroups = 8;
    std::vector<const MarkedGroup*> groups;
    for (const auto& [id, count] : extents_left_) {
      const MarkedGroup& group = marks_.groups.at(id);
      if (!group.is_in_journal && group.needed_bytes > 0 && group.bytes > 0)
        groups.push_back(&group);
    }
    std::ranges::sort(groups, {}, [](const MarkedGroup* group) {
      return static_cast<double>(group->needed_bytes) / static_cast<double>(*group->bytes);
    });
    const uint64_t full_size = groups_.local_space().group_bytes();
    const auto is_small = [&](const MarkedGroup* group) { return *group->bytes < full_size / 16; };
    const bool merging =
        effort_ != Effort::kKeepUp && std::ranges::count_if(groups, is_small) >= kManySmallGroups;

    for (const MarkedGroup* group : groups) {
      std::set<ExtentId> compressible;
      const uint64_t gain = group->garbage() + VDISK_TRY(try_compression(*group, compressible));
      if (!is_worth_emptying(*group, gain) && !(merging && is_small(group))) {
        VDISK_TRY(note_compression_tried(*group));
        continue;
      }
      // Each commit frees the space that the next copies take.
      const auto fits = [&] {
        return group->needed_bytes + 2 * kBlockSize <= groups_.free_space_for(SpacePriority::kCopy);
      };
      if (copier_.bytes() + group->needed_bytes > full_size || !fits()) VDISK_TRY(commit_moves());
      if (fits()) {
        VDISK_TRY(move_out(*group, compressible));
      } else {
        report_.skip(
            kNoSpaceToMove,
            {Code::kNoSpace, "there is no room to copy that data; free some, or add a drive"});
      }
    }
    return {};
  }

  bool is_worth_emptying(const MarkedGroup& group, uint64_t gain) const {
    const auto gains = [&](uint64_t share) { return gain * share >= *group.bytes; };
    const bool short_of_space =
        groups_.free_space_for(SpacePriority::kData) < 4 * groups_.local_space().group_bytes();
    if (effort_ == Effort::kThorough || short_of_space) return gains(kThoroughShare);
    if (effort_ == Effort::kTidy) return gains(5);
    return gains(10) && garbage_ - garbage_moving_ > garbage_after_pass();
  }

  bool wants_compression(const MarkedExtent& marked) {
    return effort_ != Effort::kKeepUp && !marked.extent.compression_tried &&
           marked.needed().any() && settings_.of(marked.extent).compression;
  }

  // Adds the extents that are worth compressing to `compressible`, and returns the bytes to be
  // saved.
  Result<uint64_t> try_compression(const MarkedGroup& group, std::set<ExtentId>& compressible) {
    uint64_t total = 0;
    for (const ExtentId id : group.extents) {
      const MarkedExtent& marked = marks_.extents.at(id);
      if (!wants_compression(marked)) continue;
      VDISK_TRY(pace_(marked.needed_bytes(), true));
      const uint64_t saving = copier_.estimate_saving(marked.extent, marked.needed());
      if (saving > 0) compressible.insert(id);
      total += saving;
    }
    return total;
  }

  Status note_compression_tried(const MarkedGroup& group) {
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    for (const ExtentId id : group.extents) {
      if (!wants_compression(marks_.extents.at(id))) continue;
      StoredExtent tried = marks_.extents.at(id);
      tried.extent.compression_tried = true;
      VDISK_TRY(batch.add(ExtentMap::replacement(id, tried)));
    }
    return batch.flush();
  }

  Status move_out(const MarkedGroup& group, const std::set<ExtentId>& compressible) {
    const auto reader =
        groups_.reader(lease_, marks_.extents.at(group.extents.front()).extent.group);
    copier_.set_caching(reader && (*reader)->seems_cached() ? extentstore::Caching::kKeep
                                                            : extentstore::Caching::kAvoid);
    for (const ExtentId id : group.extents) {
      const MarkedExtent& marked = marks_.extents.at(id);
      if (marked.needed().none()) continue;
      VDISK_TRY(pace_(marked.needed_bytes(), true));

      const auto data = read_stored(groups_, lease_, marked.extent, marked.needed());
      if (!data) {
        report_.skip("gc skipped data that it cannot read",
                     {data.error().code, data.error().message + "; see 'vdisk scrub'"});
        continue;
      }
      StoredExtent moving = trimmed(marked);
      moving.extent.compression_tried |= wants_compression(marked);
      const bool compress = !marked.extent.slices.empty() || compressible.contains(id);
      VDISK_TRY(copier_.add(id, std::move(moving), *data, compress));
    }
    garbage_moving_ += group.garbage();
    return {};
  }

  Status commit_moves() {
    report_.moved += copier_.bytes();
    const auto moved = VDISK_TRY(copier_.finish());
    if (!moved.empty()) VDISK_TRY(store_moves(moved));
    garbage_moving_ = 0;
    return remove_empty_groups();
  }

  // Points the extents' records at their new places. If another node has taken the GcLease
  // meanwhile, its pass saw the new groups as empty, and may have removed them. So the lease is
  // checked first, under an intent and a guard that make any later pass wait for this commit.
  Status store_moves(const std::vector<ExtentCopier::Moved>& moved) {
    const SharingIntent intent = VDISK_TRY(gc_.declare_intent());
    const ReadGuard guard(gc_.guards());
    VDISK_TRY(lease_.check());
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    for (const auto& [id, changed] : moved) {
      VDISK_TRY(batch.add(ExtentMap::replacement(id, changed),
                          count_extent_out(marks_.extents.at(id).extent.group)));
    }
    return batch.flush();
  }

  void seal_abandoned_groups() {
    for (const auto& [id, group] : marks_.groups) {
      if (group.is_in_journal || group.record.sealed_at || group.needed_bytes == 0) continue;
      if (const auto sealed = groups_.seal_abandoned(id); !sealed)
        report_.skip("gc skipped an abandoned extent group that it cannot seal", sealed.error());
    }
  }

  // Removes the index entries of extents that are unused or gone. An entry whose extent is not in
  // this part is looked up only in the last part, so that it costs one lookup in a pass.
  Status prune_fingerprints() {
    return maps_.fingerprints.prune([&](ExtentId id) -> Result<bool> {
      VDISK_TRY(pace_(0, false));
      const auto listed = marks_.extents.find(id);
      if (listed != marks_.extents.end()) return listed->second.needed().none();
      return marks_.is_last && maps_.extents.fetch(id).is(Code::kNotFound);
    });
  }

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  GarbageBudget& budget_;
  const uint64_t garbage_slack_;
  GcLease& lease_;
  const Effort effort_;
  const Pace& pace_;
  MarkResult& marks_;
  const uint64_t checkpointed_;
  PassReport& report_;
  ExtentCopier copier_{groups_, lease_};
  SettingsCache settings_{maps_.disks};
  std::map<GroupId, size_t> extents_left_;  // How many extents still name each group that is left.
  uint64_t live_ = 0;
  uint64_t garbage_ = 0;         // In the groups that are in no journal.
  uint64_t garbage_moving_ = 0;  // Of that, what the next commit frees.
};

Status GarbageCollector::run(GcLease& lease, Effort effort, uint64_t checkpointed, const Pace& pace,
                             PassReport& report) const {
  return mark_.run({.purpose = MarkOptions::Purpose::kCollect}, pace, [&](MarkResult& marks) {
    return SweepPhase(*this, lease, effort, pace, marks, checkpointed, report).run();
  });
}

}  // namespace vdisk::blockdev
