#include "blockdev/space/reclaimer.h"

#include <algorithm>

#include "blockdev/space/round_start.h"

namespace vdisk::blockdev {
namespace {

// The work of a bounded round, which takes a few seconds.
constexpr int kStepsInRound = 8;
constexpr size_t kCountsInRound = 1024;
constexpr uint64_t kGroupsCopiedInRound = 4;

// A step compares one leaf for each so many bytes of the memory that a pass may use.
constexpr uint64_t kMemoryPerLeaf = 6 * kKiB;

}  // namespace

class Reclaimer::Round {
 public:
  Round(Reclaimer& owner, const GcPass& pass, const Goal& goal)
      : owner_(owner), accounts_(owner.accounts_), bound_(owner.bound_), pass_(pass), goal_(goal) {}

  Result<GcBacklog> run() {
    const uint64_t checkpointed = pass_.budget.checkpointed();
    // These groups are listed before the barrier, as the notes are.
    const std::set<GroupId> uncounted = accounts_.uncounted();
    start_ = VDISK_TRY(start_round(pass_));
    accounts_.totals().writers = bound_.writers = start_.writers;
    // A note says that gc itself may have taken extents out of a group. So the notes are dealt with
    // before anything else looks at a group.
    VDISK_TRY(count_noted_groups());
    VDISK_TRY(reap_abandoned());
    if (VDISK_TRY(reap())) bound_.seen_until = checkpointed;
    VDISK_TRY(count_new_groups(uncounted));
    compactor_.renew();
    VDISK_TRY(compactor_.remove_empty_groups());
    if (!goal_.only_counts) {
      const uint64_t most = kGroupsCopiedInRound * pass_.groups.local_space().group_bytes();
      has_more_ |= VDISK_TRY(compactor_.empty_sparse_groups(goal_.empties_half_dead,
                                                            goal_.is_bounded ? most : UINT64_MAX));
      if (pass_.effort != Effort::kKeepUp) VDISK_TRY(prune_fingerprints());
    }
    if (has_more_) return GcBacklog::kReady;
    return start_.has_pinned ? GcBacklog::kWaiting : GcBacklog::kNone;
  }

 private:
  Status reap_ranges(const std::vector<vdiskmap::IdRange>& ranges) {
    UsageChanges changes;
    Status reaped;
    for (size_t i = 0; reaped && i < ranges.size(); ++i)
      reaped = owner_.reaper_.reap_abandoned(ranges[i], changes);
    accounts_.apply(changes);
    return reaped;
  }

  Status reap_abandoned() {
    for (const auto& [disk, ranges] : start_.abandoned) {
      VDISK_TRY(reap_ranges(ranges));
      VDISK_TRY(pass_.maps.disks.forget_abandoned(disk, ranges));
    }
    for (vdiskmap::StoredDroppedRoot& record : start_.begun) {
      if (record.abandoned.empty()) continue;
      VDISK_TRY(reap_ranges(std::exchange(record.abandoned, {})));
      VDISK_TRY(pass_.maps.store.apply(vdiskmap::DroppedRoots::replacement(record)));
    }
    return {};
  }

  // Returns whether all the begun records have been dealt with.
  Result<bool> reap() {
    const bool is_for_several_disks = std::ranges::any_of(
        start_.begun, [&](const auto& record) { return record.disk != start_.begun.front().disk; });
    for (int steps = 1; !start_.begun.empty(); ++steps) {
      if (!VDISK_TRY(reap_one_step(is_for_several_disks))) break;
      // A large delete gives its first space back long before its last block is reaped.
      VDISK_TRY(compactor_.remove_empty_groups());
      if (goal_.is_bounded && steps == kStepsInRound) return !(has_more_ = true);
      VDISK_TRY(pass_.pace(0, true));
    }
    return true;
  }

  // Returns whether there is more to reap.
  Result<bool> reap_one_step(bool is_spread) {
    const ReapTask task{accounts_.totals().version, owner_.leaves_in_step_};
    bool has_more = false;
    const auto take_in = [&](const ReapOutcome& outcome) {
      accounts_.apply(outcome.changes);
      has_more |= outcome.has_more;
      if (outcome.damage.empty()) return;
      pass_.report.skip("gc skipped garbage that a damaged block map may share",
                        {Code::kCorrupt, outcome.damage + "; see 'vdisk scrub'"});
    };
    const auto reap_here = [&](WorkShare share) {
      ReapOutcome outcome;
      Status reaped = owner_.reaper_.step(task, share, pass_.pace, outcome);
      take_in(outcome);
      return reaped;
    };
    Status reaped;
    std::vector<SharedAnswer> answers;
    if (is_spread) {
      answers = pass_.gc.share_work(encode_fields(task),
                                    [&](WorkShare share) { reaped = reap_here(share); });
    } else {
      reaped = reap_here({});
    }
    for (const auto& [share, answer] : answers) {
      if (const auto outcome = answer ? decode_fields<ReapOutcome>(*answer) : std::nullopt) {
        take_in(*outcome);
        continue;
      }
      accounts_.invalidate();
      if (reaped) reaped = reap_here(share);
    }
    VDISK_TRY(std::move(reaped));
    return has_more;
  }

  // Returns the groups that could not be counted. It pauses early only if `may_pause`.
  Result<std::set<GroupId>> count(const std::set<GroupId>& ids, bool may_pause) {
    constexpr size_t kAtOnce = 64;
    std::set<GroupId> left = ids;
    std::map<GroupId, vdiskmap::GroupUsage> usages;
    size_t looked = 0;
    for (const GroupId id : ids) {
      auto counted =
          VDISK_TRY(accounts_.count(id, GroupAccounts::Shrinking::kExpected, pass_.report));
      if (counted && !counted->record.sealed_at && counted->usage.needed_blocks > 0) {
        if (!seal_abandoned_group(pass_, id)) continue;
        counted = VDISK_TRY(accounts_.count(id, GroupAccounts::Shrinking::kExpected, pass_.report));
      }
      if (counted) usages[id] = counted->usage;
      if (counted || pass_.maps.groups.get(id).is(Code::kNotFound)) left.erase(id);
      if (usages.size() == kAtOnce) VDISK_TRY(accounts_.store(std::exchange(usages, {})));
      VDISK_TRY(pass_.pace(0, false));
      if (may_pause && counted && ++looked == kCountsInRound) {
        has_more_ = true;
        break;
      }
    }
    VDISK_TRY(accounts_.store(usages));
    return left;
  }

  static bool is_of_new_group(const vdiskmap::RecountNote& note) {
    return note.groups == std::vector{GroupId{note.id}};
  }

  // Counts `ids` and the groups of some notes, and removes the notes that are then dealt with.
  Status count_with_notes(std::set<GroupId> ids, bool of_new_groups) {
    std::vector<vdiskmap::RecountNote> notes = start_.notes;
    std::erase_if(notes, [&](const vdiskmap::RecountNote& note) {
      return is_of_new_group(note) != of_new_groups ||
             (of_new_groups && start_.in_journal.contains({note.id}));
    });
    for (const vdiskmap::RecountNote& note : notes)
      ids.insert(note.groups.begin(), note.groups.end());
    // Any other note may name a group that has only just left its journal, or was made since.
    for (auto id = ids.begin(); id != ids.end();) {
      const auto record = pass_.maps.groups.get(*id);
      if (!record && !record.is(Code::kNotFound)) return Failure(record.error());
      const bool is_counted = record && record->usage;
      const bool is_due =
          of_new_groups ? !is_counted && !start_.in_journal.contains(*id) : is_counted;
      id = is_due ? std::next(id) : ids.erase(id);
    }
    const auto left = VDISK_TRY(count(ids, of_new_groups && goal_.is_bounded));
    std::erase_if(notes, [&](const vdiskmap::RecountNote& note) {
      return std::ranges::any_of(note.groups, [&](GroupId id) { return left.contains(id); });
    });
    return pass_.maps.recounts.remove(notes);
  }
  Status count_noted_groups() { return count_with_notes({}, false); }
  Status count_new_groups(const std::set<GroupId>& uncounted) {
    return count_with_notes(uncounted, true);
  }

  // Checks a part of the fingerprint index that is in proportion to the extents that have gone.
  Status prune_fingerprints() {
    constexpr uint64_t kPage = 1024;
    vdiskmap::SpaceTotals& totals = accounts_.totals();
    for (int ends = totals.next_fingerprint == 0 ? 1 : 0; totals.fingerprints_to_check > 0;) {
      const auto page = VDISK_TRY(pass_.maps.fingerprints.list(totals.next_fingerprint, kPage));
      std::set<vdiskmap::ExtentId> ids;
      for (const auto& entry : page) ids.insert(entry.extent);
      const auto found =
          VDISK_TRY(pass_.maps.extents.fetch_all(std::vector(ids.begin(), ids.end())));
      vdiskmap::Batch removals(pass_.maps.store, vdiskmap::Batch::Conflicts::kSkip);
      for (const auto& entry : page) {
        const auto extent = found.find(entry.extent);
        if (extent == found.end() || extent->second.still_needed().none())
          VDISK_TRY(removals.add(vdiskmap::FingerprintIndex::removal(entry)));
      }
      VDISK_TRY(removals.flush());
      totals.fingerprints_to_check -= std::min<uint64_t>(totals.fingerprints_to_check, page.size());
      totals.next_fingerprint = page.size() < kPage ? 0 : page.back().fingerprint + 1;
      if (totals.next_fingerprint == 0 && ++ends == 2) totals.fingerprints_to_check = 0;
      VDISK_TRY(pass_.pace(0, true));
    }
    return {};
  }

  Reclaimer& owner_;
  GroupAccounts& accounts_;
  GarbageBound& bound_;
  const GcPass& pass_;
  const Goal& goal_;
  Compactor compactor_{pass_, accounts_, bound_};
  RoundStart start_;
  bool has_more_ = false;
};

Reclaimer::Reclaimer(vdiskmap::Maps& maps, GroupStore& groups, GcCoordinator& gc,
                     GarbageBudget& budget, const Options& options)
    : maps_(maps),
      groups_(groups),
      budget_(budget),
      leaves_in_step_(std::max<uint64_t>(options.pass_memory_bytes / kMemoryPerLeaf, 1)),
      reaper_(maps, options.pass_memory_bytes),
      accounts_(maps, groups, options.pass_memory_bytes),
      bound_{.slack = options.garbage_slack} {
  gc.set_work_handler(
      [this](std::string_view task, WorkShare share) { return reap_for_other_node(task, share); });
}

Result<GcBacklog> Reclaimer::run_round(const GcPass& pass, const Goal& goal) {
  VDISK_TRY(accounts_.begin_round());
  auto backlog = Round(*this, pass, goal).run();
  best_effort(accounts_.save());  // The totals are hints, and the next round stores them again.
  return backlog;
}

Result<std::string> Reclaimer::reap_for_other_node(std::string_view task, WorkShare share) const {
  const auto decoded = decode_fields<ReapTask>(task);
  if (!decoded) return fail(Code::kInvalid, "a node's request is malformed");
  ReapOutcome outcome;
  VDISK_TRY(reaper_.step(*decoded, share, [](uint64_t, bool) { return Status(); }, outcome));
  if (outcome.changes.groups.size() > FieldReader::kMostItems) {
    outcome.changes.groups.clear();
    outcome.changes.is_incomplete = true;
  }
  return encode_fields(outcome);
}

void Reclaimer::renew_from_stored_totals() {
  const auto totals = vdiskmap::read_space_totals(maps_.store);
  if (!totals || totals->version == std::exchange(totals_seen_, totals->version)) return;
  const uint64_t freed = bound_.garbage - std::min(bound_.garbage, totals->garbage);
  bound_.live = totals->live;
  bound_.garbage = totals->garbage;
  bound_.writers = totals->writers;
  // The other node's round began after this node's last look, and saw what was checkpointed then.
  bound_.seen_until = std::max(bound_.seen_until,
                               std::exchange(checkpointed_at_last_look_, budget_.checkpointed()));
  bound_.renew(budget_, groups_);
  if (freed > 0) budget_.count_free(freed / std::max<uint64_t>(bound_.writers, 1));
}

}  // namespace vdisk::blockdev
