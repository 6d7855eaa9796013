#include "blockdev/space/collector.h"

#include <algorithm>

#include "blockdev/io/extent_reader.h"
#include "blockdev/space/mover.h"
#include "blockdev/space/settings_cache.h"
#include "blockdev/space/survey.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Batch;
using vdiskmap::ExtentId;
using vdiskmap::ExtentMap;
using vdiskmap::StoredExtent;

constexpr std::string_view kNoRoomToMove = "gc skipped garbage that lies among live data";

// The extent with only what is still in use.
StoredExtent trimmed(const SurveyedExtent& surveyed) {
  StoredExtent kept = surveyed;
  kept.extent.stored = surveyed.needed();
  std::erase_if(kept.extent.loans, [&](const vdiskmap::Loan& loan) {
    return (surveyed.mapped & vdiskmap::block_range(loan.index, loan.count)).none();
  });
  return kept;
}

// Collects one part of the store.
class Collector {
 public:
  Collector(const Context& context, Effort effort, const Pace& pace, Survey& survey,
            uint64_t written_before, PassReport& report)
      : context_(context),
        effort_(effort),
        pace_(pace),
        survey_(survey),
        written_before_(written_before),
        report_(report) {}

  Status run() {
    for (const auto& [id, group] : survey_.groups) {
      live_ += group.needed_bytes;
      if (group.retired) garbage_ += group.garbage();
      staying_[id] = group.extents.size();
    }
    renew_budget();
    if (!survey_.reached)
      report_.skip("gc skipped the extent groups that it cannot reach", survey_.reached.error());
    // Whole groups go as early as they can: on a full drive, they pay for the rest.
    VDISK_TRY(remove_empty_groups());
    VDISK_TRY(drop_unused_extents());
    VDISK_TRY(remove_empty_groups());
    VDISK_TRY(drop_unused_nodes());
    seal_abandoned_groups();
    // What needs no room goes on, in this part and the next. The copies made are garbage.
    Status moved = empty_sparse_groups();
    if (moved) moved = commit_moves();
    if (moved.is(Code::kNoSpace)) report_.skip(kNoRoomToMove, moved.error());
    if (!moved.is(Code::kNoSpace)) VDISK_TRY(std::move(moved));
    return effort_ == Effort::kKeepUp ? Status() : prune_fingerprints();
  }

 private:
  // The bound on garbage is half of the live data, plus the slack. It leaves a twentieth of that
  // to checksums and metadata.
  uint64_t garbage_at_stop() const {
    return live_ / 100 * 45 + context_.options.garbage_slack / survey_.parts;
  }
  uint64_t garbage_when_due() const { return garbage_at_stop() - margin(2); }
  uint64_t garbage_after_pass() const { return garbage_when_due() - margin(4); }

  // Wide margins make passes rare. Narrow ones let groups grow sparser first, so less is copied.
  uint64_t margin(uint64_t slack_share) const {
    return std::min(live_ / 25 + context_.options.garbage_slack / slack_share / survey_.parts,
                    std::max(live_ / 25, kGiB / survey_.parts));
  }

  void renew_budget() {
    const auto until = [&](uint64_t allowed) {
      return written_before_ +
             (allowed - std::min(allowed, garbage_)) * survey_.parts / survey_.writers;
    };
    const uint64_t now = context_.budget.written();
    const uint64_t half_full = now + context_.groups.room_for(Claim::kData) / 2;
    context_.budget.grant(std::min(until(garbage_when_due()), half_full), until(garbage_at_stop()));
  }

  Batch::OnApplied leaving(GroupId group) {
    return [this, group](metastore::Version) {
      if (const auto found = staying_.find(group); found != staying_.end()) --found->second;
    };
  }

  Status drop_unused_extents() {
    Batch batch(context_.maps.store, Batch::Conflicts::kSkip);
    for (const auto& [id, surveyed] : survey_.extents) {
      const GroupId group = surveyed.extent.group;
      if (surveyed.mapped.none() && surveyed.lent.none()) {
        VDISK_TRY(batch.add(ExtentMap::removal(id, surveyed.version), leaving(group)));
      } else if (group && surveyed.needed().none()) {
        StoredExtent homeless = trimmed(surveyed);
        homeless.extent.group = {};
        homeless.extent.start = 0;
        homeless.extent.slices.clear();
        VDISK_TRY(batch.add(ExtentMap::replacement(id, homeless), leaving(group)));
      }
    }
    return batch.flush();
  }

  Status drop_unused_nodes() {
    std::vector<vdiskmap::MapNodeHandle> unused;
    for (const auto& [id, node] : survey_.nodes) {
      if (!node.used) unused.push_back({id, node.version});
    }
    return context_.maps.nodes.remove(unused);
  }

  Status remove_empty_groups() {
    std::set<GroupId> empty;
    for (const auto& [id, count] : staying_) {
      const SurveyedGroup& group = survey_.groups.at(id);
      if (count == 0 && group.retired && group.bytes) empty.insert(id);
    }
    if (empty.empty()) return {};
    // The first wait outlasts the reads that may yet put an old place in the cache, and the second
    // those that took one from it.
    context_.holds.wait_for_steps();
    context_.maps.extents.forget([&](GroupId id) { return empty.contains(id); });
    context_.holds.wait_for_steps();
    for (const GroupId id : empty) {
      const SurveyedGroup& group = survey_.groups.at(id);
      const Status removed = context_.groups.remove(id, group.record);
      // In a cluster, only the metadata can have failed.
      if (!removed) VDISK_TRY(context_.others.exist() ? removed : context_.maps.store.health());
      staying_.erase(id);
      // One drive that refuses must not keep the garbage on the others.
      if (!removed) {
        report_.skip("gc skipped extent groups that it cannot remove", removed.error());
        continue;
      }
      report_.freed += *group.bytes;
      garbage_ -= group.garbage();
      context_.budget.count_free();
      renew_budget();
    }
    return {};
  }

  Status empty_sparse_groups() {
    constexpr int kManySmallGroups = 8;
    std::vector<const SurveyedGroup*> groups;
    for (const auto& [id, count] : staying_) {
      const SurveyedGroup& group = survey_.groups.at(id);
      if (group.retired && group.needed_bytes > 0 && group.bytes > 0) groups.push_back(&group);
    }
    std::ranges::sort(groups, {}, [](const SurveyedGroup* group) {
      return static_cast<double>(group->needed_bytes) / static_cast<double>(*group->bytes);
    });
    const uint64_t full_size = context_.groups.room().group_bytes();
    const auto is_small = [&](const SurveyedGroup* group) {
      return *group->bytes < full_size / 16;
    };
    const bool merging =
        effort_ != Effort::kKeepUp && std::ranges::count_if(groups, is_small) >= kManySmallGroups;

    for (const SurveyedGroup* group : groups) {
      std::set<ExtentId> compressible;
      const uint64_t gain = group->garbage() + VDISK_TRY(try_compression(*group, compressible));
      if (!is_worth_emptying(*group, gain) && !(merging && is_small(group))) {
        VDISK_TRY(note_compression_tried(*group));
        continue;
      }
      // Each commit frees the room that the next copies take.
      const auto fits = [&] {
        return group->needed_bytes + 2 * kBlockSize <= context_.groups.room_for(Claim::kCopy);
      };
      if (mover_.bytes() + group->needed_bytes > full_size || !fits()) VDISK_TRY(commit_moves());
      if (fits()) {
        VDISK_TRY(move_out(*group, compressible));
      } else {
        report_.skip(
            kNoRoomToMove,
            {Code::kNoSpace, "there is no room to copy that data; free some, or add a drive"});
      }
    }
    return {};
  }

  bool is_worth_emptying(const SurveyedGroup& group, uint64_t gain) const {
    const auto gains = [&](uint64_t share) { return gain * share >= *group.bytes; };
    const bool short_of_room =
        context_.groups.room_for(Claim::kData) < 4 * context_.groups.room().group_bytes();
    if (effort_ == Effort::kThorough || short_of_room) return gains(kThoroughShare);
    if (effort_ == Effort::kTidy) return gains(5);
    return gains(10) && garbage_ - garbage_moving_ > garbage_after_pass();
  }

  bool wants_compression(const SurveyedExtent& surveyed) {
    return effort_ != Effort::kKeepUp && !surveyed.extent.compression_tried &&
           surveyed.needed().any() && settings_.of(surveyed.extent).compression;
  }

  // Returns the bytes that it would save.
  Result<uint64_t> try_compression(const SurveyedGroup& group, std::set<ExtentId>& compressible) {
    uint64_t total = 0;
    for (const ExtentId id : group.extents) {
      const SurveyedExtent& surveyed = survey_.extents.at(id);
      if (!wants_compression(surveyed)) continue;
      VDISK_TRY(pace_(surveyed.needed_bytes(), true));
      const uint64_t saving = mover_.estimate_saving(surveyed.extent, surveyed.needed());
      if (saving > 0) compressible.insert(id);
      total += saving;
    }
    return total;
  }

  Status note_compression_tried(const SurveyedGroup& group) {
    Batch batch(context_.maps.store, Batch::Conflicts::kSkip);
    for (const ExtentId id : group.extents) {
      if (!wants_compression(survey_.extents.at(id))) continue;
      StoredExtent tried = survey_.extents.at(id);
      tried.extent.compression_tried = true;
      VDISK_TRY(batch.add(ExtentMap::replacement(id, tried)));
    }
    return batch.flush();
  }

  Status move_out(const SurveyedGroup& group, const std::set<ExtentId>& compressible) {
    const auto reader =
        context_.groups.reader(survey_.extents.at(group.extents.front()).extent.group);
    mover_.set_caching(reader && (*reader)->seems_cached() ? extentstore::Caching::kKeep
                                                           : extentstore::Caching::kAvoid);
    for (const ExtentId id : group.extents) {
      const SurveyedExtent& surveyed = survey_.extents.at(id);
      if (surveyed.needed().none()) continue;
      VDISK_TRY(pace_(surveyed.needed_bytes(), true));
      // No Step is needed: only this pass removes groups.
      const auto data = read_stored(context_.groups, surveyed.extent, surveyed.needed());
      if (!data) {
        report_.skip("gc skipped data that it cannot read",
                     {data.error().code, data.error().message + "; see 'vdisk scrub'"});
        continue;
      }
      StoredExtent moving = trimmed(surveyed);
      moving.extent.compression_tried |= wants_compression(surveyed);
      const bool compress = !surveyed.extent.slices.empty() || compressible.contains(id);
      VDISK_TRY(mover_.add(id, std::move(moving), *data, compress));
    }
    garbage_moving_ += group.garbage();
    return {};
  }

  Status commit_moves() {
    report_.moved += mover_.bytes();
    const auto moved = VDISK_TRY(mover_.finish());
    if (!moved.empty()) VDISK_TRY(enter_moves(moved));
    garbage_moving_ = 0;
    return remove_empty_groups();
  }

  // To a pass that has taken the turn since, the new groups are empty, and may be gone.
  Status enter_moves(const std::vector<Mover::Moved>& moved) {
    const Others::Scope announced = VDISK_TRY(context_.others.announce());
    const Holds::Step step(context_.holds);
    VDISK_TRY(context_.others.check_turn());
    Batch batch(context_.maps.store, Batch::Conflicts::kSkip);
    for (const auto& [id, changed] : moved) {
      VDISK_TRY(batch.add(ExtentMap::replacement(id, changed),
                          leaving(survey_.extents.at(id).extent.group)));
    }
    return batch.flush();
  }

  // Only a sealed group is healed.
  void seal_abandoned_groups() {
    for (const auto& [id, group] : survey_.groups) {
      if (!group.retired || group.record.sealed_at || group.needed_bytes == 0 ||
          !context_.others.exist())
        continue;
      if (const auto sealed = context_.groups.recover(id, {}); !sealed)
        report_.skip("gc skipped an abandoned extent group that it cannot seal", sealed.error());
    }
  }

  // An entry for an extent that is not listed is looked into by one part only.
  Status prune_fingerprints() {
    return context_.maps.fingerprints.prune([&](ExtentId id) -> Result<bool> {
      VDISK_TRY(pace_(0, false));
      const auto listed = survey_.extents.find(id);
      if (listed != survey_.extents.end()) return listed->second.needed().none();
      return survey_.is_last && context_.maps.extents.fetch(id).is(Code::kNotFound);
    });
  }

  const Context& context_;
  const Effort effort_;
  const Pace& pace_;
  Survey& survey_;
  const uint64_t written_before_;
  PassReport& report_;
  Mover mover_{context_};
  SettingsCache settings_{context_.maps.disks};
  std::map<GroupId, size_t> staying_;  // How many extents still name each group that is left.
  uint64_t live_ = 0;
  uint64_t garbage_ = 0;         // In retired groups.
  uint64_t garbage_moving_ = 0;  // Of that, what the next commit frees.
};

}  // namespace

Status collect(const Context& context, Effort effort, uint64_t written_before, const Pace& pace,
               PassReport& report) {
  return survey_store(
      context, {.purpose = SurveyOptions::Purpose::kCollect}, pace, [&](Survey& survey) {
        return Collector(context, effort, pace, survey, written_before, report).run();
      });
}

}  // namespace vdisk::blockdev
