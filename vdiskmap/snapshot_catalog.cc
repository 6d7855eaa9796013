#include "vdiskmap/snapshot_catalog.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "vdiskmap/batch.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

using metastore::Mutation;
using Set = records::SnapshotSet;

Mutation creation_of(const SnapshotRecord& snapshot, uint64_t set) {
  records::Snapshot message;
  message.set_size(snapshot.size);
  set_root(*message.mutable_root(), snapshot.root);
  message.set_generation(snapshot.generation.value);
  message.set_created(snapshot.created);
  message.set_set(set);
  message.set_id(snapshot.lineage.id.value);
  message.set_series(snapshot.lineage.series);
  message.set_copied(snapshot.lineage.is_copied);
  message.set_branch(snapshot.branch.value);
  message.set_newest_data(snapshot.newest_data.value);
  return Mutation::create(keys::of_snapshot(snapshot.disk, snapshot.name), encode_record(message));
}

SnapshotRecord record_of(std::string_view key, const records::Snapshot& snapshot) {
  return {{keys::id_in(key)},
          std::string(keys::after_id(key)),
          snapshot.size(),
          root_of(snapshot.root()),
          {snapshot.generation()},
          snapshot.created(),
          {{snapshot.id()}, snapshot.series(), snapshot.copied()},
          {snapshot.branch()},
          {snapshot.newest_data()}};
}

// The record that must be stored before the snapshot's key is removed.
DroppedRoot dropped_by(const SnapshotRecord& snapshot) {
  return {snapshot.disk, snapshot.name, snapshot.root, snapshot.branch, snapshot.generation};
}

void sort_oldest_first(std::vector<SnapshotRecord>& snapshots) {
  std::ranges::sort(snapshots, {}, [](const SnapshotRecord& snapshot) {
    return std::tie(snapshot.generation, snapshot.name);
  });
}

Failure no_such_snapshot(std::string_view name) {
  return fail(Code::kNotFound, "there is no snapshot {}", quote(name));
}

// Moves a pending set to `state`. Returns the set as decided, whether by this call or an earlier
// one.
Result<Set> decide(metastore::Store& store, uint64_t set, Set::State state) {
  return edit_record<Set>(store, keys::of_snapshot_set(set), [&](Set& edited) -> Result<Verdict> {
    if (edited.state() != Set::PENDING) return Verdict::kKeep;
    edited.set_state(state);
    return Verdict::kStore;
  });
}

}  // namespace

Result<SnapshotRecord> SnapshotCatalog::decode_if_committed(const metastore::Entry& entry) {
  const std::string name(keys::after_id(entry.key));
  const auto snapshot = VDISK_TRY(decode_record<records::Snapshot>(entry));
  if (snapshot.set() != 0) {
    const auto set = read_record<Set>(store_, keys::of_snapshot_set(snapshot.set()));
    VDISK_TRY(unless_gone(set));
    if (!set) {
      // The set has been settled since `entry` was read. If it had committed, settling would have
      // changed the snapshot's key.
      auto again = VDISK_TRY(store_.read(entry.key));
      if (again && again->version != entry.version) return decode_if_committed(*again);
    }
    if (!set || set->message.state() != Set::COMMITTED) return no_such_snapshot(name);
  }
  return record_of(entry.key, snapshot);
}

Status SnapshotCatalog::for_each(const std::function<void(const SnapshotRecord&)>& visit) {
  return for_each_in(keys::kSnapshots, visit);
}

Status SnapshotCatalog::for_each_of(DiskId disk,
                                    const std::function<void(const SnapshotRecord&)>& visit) {
  return for_each_in(keys::of_snapshot(disk, ""), visit);
}

Status SnapshotCatalog::for_each_in(std::string_view prefix,
                                    const std::function<void(const SnapshotRecord&)>& visit) {
  return store_.for_each(prefix, [&](const metastore::Entry& entry) -> Status {
    const auto snapshot = VDISK_TRY(decode_record<records::Snapshot>(entry));
    visit(record_of(entry.key, snapshot));
    return {};
  });
}

Result<SnapshotRecord> SnapshotCatalog::find(DiskId disk, const std::string& name) {
  auto entry = VDISK_TRY(store_.read(keys::of_snapshot(disk, name)));
  if (!entry) return no_such_snapshot(name);
  return decode_if_committed(*entry);
}

Result<std::vector<SnapshotRecord>> SnapshotCatalog::list(DiskId disk) {
  std::vector<SnapshotRecord> snapshots;
  VDISK_TRY(store_.for_each(keys::of_snapshot(disk, ""), [&](const metastore::Entry& entry) {
    const auto snapshot = decode_if_committed(entry);
    if (snapshot) snapshots.push_back(*snapshot);
    return unless_gone(snapshot);
  }));
  sort_oldest_first(snapshots);
  return snapshots;
}

Result<std::map<DiskId, std::vector<SnapshotRecord>>> SnapshotCatalog::list_all(
    const std::set<DiskId>& disks) {
  std::map<DiskId, std::vector<SnapshotRecord>> all;
  VDISK_TRY(store_.for_each(keys::kSnapshots, [&](const metastore::Entry& entry) -> Status {
    if (!disks.contains({keys::id_in(entry.key)})) return {};
    const auto snapshot = decode_if_committed(entry);
    if (snapshot) all[snapshot->disk].push_back(*snapshot);
    return unless_gone(snapshot);
  }));
  for (auto& [disk, snapshots] : all) sort_oldest_first(snapshots);
  return all;
}

// Clears the snapshot's key of what an unfinished set has left there. Fails with kExists if a
// committed snapshot has the key.
Status SnapshotCatalog::clear_unfinished(const SnapshotRecord& snapshot) {
  const std::string key = keys::of_snapshot(snapshot.disk, snapshot.name);
  uint64_t settled = 0;
  while (true) {
    const auto found = read_record<records::Snapshot>(store_, key);
    if (!found) return unless_gone(found);
    const uint64_t set = found->message.set();
    if (set == 0) return fail(Code::kExists, "snapshot {} already exists", quote(snapshot.name));
    // A snapshot that points to a set which is already settled was written late, by a slow process
    // whose set had been aborted.
    if (set == settled) {
      VDISK_TRY(dropped_.add(dropped_by(record_of(key, found->message))));
      VDISK_TRY(store_.apply(Mutation::remove(key, found->version)));
    }
    VDISK_TRY(settle(set));
    settled = set;
  }
}

Status SnapshotCatalog::add(std::span<const SnapshotRecord> snapshots) {
  VDISK_CHECK(!snapshots.empty() && snapshots.size() <= kMaxAtOnce);
  for (const SnapshotRecord& snapshot : snapshots) VDISK_TRY(clear_unfinished(snapshot));
  if (snapshots.size() > 1) return add_as_set(snapshots);
  VDISK_TRY(store_.apply(creation_of(snapshots.front(), 0)));
  return {};
}

Status SnapshotCatalog::add_as_set(std::span<const SnapshotRecord> snapshots) {
  const uint64_t id = VDISK_TRY(ids_.next_number());
  Set set;
  for (const SnapshotRecord& snapshot : snapshots) {
    auto& member = *set.add_members();
    member.set_disk(snapshot.disk.value);
    member.set_name(snapshot.name);
  }
  VDISK_TRY(store_.apply(Mutation::create_first(keys::of_snapshot_set(id), encode_record(set))));

  Status outcome = [&]() -> Status {
    Batch members(store_);
    for (const SnapshotRecord& snapshot : snapshots) {
      VDISK_TRY(members.add(creation_of(snapshot, id)));
    }
    VDISK_TRY(members.flush());
    const auto decided = decide(store_, id, Set::COMMITTED);
    VDISK_TRY(unless_gone(decided));
    if (decided && decided->state() == Set::COMMITTED) return {};
    return fail(Code::kConflict, "another command took one of these snapshots; try again");
  }();
  // If settling fails, readers still find the outcome in the set, until another call settles it.
  if (!settle(id) || outcome) return outcome;
  // Another process may have aborted and settled the set before these snapshots were written, and
  // then it has not removed them.
  for (const SnapshotRecord& snapshot : snapshots) {
    const auto remove_if_ours = [&](const records::Snapshot& left) -> Result<Verdict> {
      if (left.set() != id) return Verdict::kKeep;
      VDISK_TRY(dropped_.add(dropped_by(snapshot)));
      return Verdict::kRemove;
    };
    best_effort(edit_record<records::Snapshot>(
        store_, keys::of_snapshot(snapshot.disk, snapshot.name), remove_if_ours));
  }
  return outcome;
}

// Aborts the set first if it is still pending.
Status SnapshotCatalog::settle(uint64_t id) {
  const auto set = decide(store_, id, Set::ABORTED);
  if (!set) return unless_gone(set);
  const Verdict fate = set->state() == Set::COMMITTED ? Verdict::kStore : Verdict::kRemove;
  for (const auto& member : set->members()) {
    const std::string key = keys::of_snapshot({member.disk()}, member.name());
    VDISK_TRY(unless_gone(edit_record<records::Snapshot>(
        store_, key, [&](records::Snapshot& snapshot) -> Result<Verdict> {
          if (snapshot.set() != id) return Verdict::kKeep;
          if (fate == Verdict::kRemove)
            VDISK_TRY(dropped_.add(dropped_by(record_of(key, snapshot))));
          snapshot.clear_set();
          return fate;
        })));
  }
  return unless_gone(
      edit_record<Set>(store_, keys::of_snapshot_set(id),
                       [](const Set&) -> Result<Verdict> { return Verdict::kRemove; }));
}

Status SnapshotCatalog::mark_copied(DiskId disk, const std::string& name) {
  VDISK_TRY(edit_record<records::Snapshot>(store_, keys::of_snapshot(disk, name),
                                           [](records::Snapshot& snapshot) -> Result<Verdict> {
                                             snapshot.set_copied(true);
                                             return Verdict::kStore;
                                           }));
  return {};
}

Status SnapshotCatalog::remove(DiskId disk, const std::string& name, SnapshotId id) {
  while (true) {
    const auto entry = VDISK_TRY(store_.read(keys::of_snapshot(disk, name)));
    if (!entry) return no_such_snapshot(name);
    const SnapshotRecord found = VDISK_TRY(decode_if_committed(*entry));
    if (id && found.lineage.id != id) return no_such_snapshot(name);
    VDISK_TRY(dropped_.add(dropped_by(found)));
    auto removed = store_.apply(Mutation::remove(entry->key, entry->version));
    if (removed) return {};
    if (!removed.is(Code::kConflict)) return Failure(std::move(removed.error()));
  }
}

Status SnapshotCatalog::remove_all(DiskId disk) {
  constexpr size_t kAtOnce = 512;
  while (true) {
    const auto page = VDISK_TRY(store_.scan(keys::of_snapshot(disk, ""), "", kAtOnce));
    if (page.empty()) return {};
    Batch drops(store_);
    for (const metastore::Entry& entry : page) {
      const auto snapshot = VDISK_TRY(decode_record<records::Snapshot>(entry));
      VDISK_TRY(dropped_.add(dropped_by(record_of(entry.key, snapshot)), drops));
    }
    VDISK_TRY(drops.flush());
    Batch removals(store_, Batch::Conflicts::kSkip);
    for (const metastore::Entry& entry : page)
      VDISK_TRY(removals.add(Mutation::remove(entry.key, entry.version)));
    VDISK_TRY(removals.flush());
  }
}

Result<bool> SnapshotCatalog::keep_root(DiskId disk, const std::string& name, MapRoot root) {
  const auto kept = edit_record<records::Snapshot>(
      store_, keys::of_snapshot(disk, name),
      [&](const records::Snapshot& snapshot) -> Result<Verdict> {
        return root_of(snapshot.root()) == root ? Verdict::kStore : Verdict::kKeep;
      });
  VDISK_TRY(unless_gone(kept));
  return kept && root_of(kept->root()) == root;
}

Status SnapshotCatalog::replace_roots(std::vector<NewRoot> new_roots, Generation newest_data) {
  while (!new_roots.empty()) {
    std::vector<std::string> wanted;
    wanted.reserve(new_roots.size());
    for (const NewRoot& one : new_roots)
      wanted.push_back(keys::of_snapshot(one.snapshot.disk, one.snapshot.name));

    Batch drops(store_);
    std::vector<std::pair<size_t, Mutation>> swaps;
    const auto prepare = [&](size_t at, const std::optional<metastore::Entry>& entry) -> Status {
      const auto& [seen, root] = new_roots[at];
      records::Snapshot message;
      if (entry) message = VDISK_TRY(decode_record<records::Snapshot>(*entry));
      const SnapshotRecord now = record_of(wanted[at], message);
      if (!entry || now.root != seen.root || now.generation != seen.generation)
        return dropped_.add({seen.disk, seen.name, root, {}, seen.generation}, drops);
      set_root(*message.mutable_root(), root);
      message.clear_branch();
      message.set_newest_data(std::max(now.newest_data, newest_data).value);
      swaps.emplace_back(at, Mutation::cas(entry->key, entry->version, encode_record(message)));
      return dropped_.add(dropped_by(now), drops);
    };
    VDISK_TRY(read_each(store_, wanted, prepare));
    VDISK_TRY(drops.flush());

    // A swap that loses its CAS starts over, and leaves a new DroppedRoot.
    std::map<size_t, NewRoot> lost;
    Batch batch(store_, Batch::Conflicts::kSkip);
    for (auto& [at, swap] : swaps) {
      lost.emplace(at, std::move(new_roots[at]));
      VDISK_TRY(
          batch.add(std::move(swap), [&lost, won = at](metastore::Version) { lost.erase(won); }));
    }
    VDISK_TRY(batch.flush());
    new_roots.clear();
    for (auto& [at, one] : lost) new_roots.push_back(std::move(one));
  }
  return {};
}

Status SnapshotCatalog::sweep_sets() {
  return store_.for_each(keys::kSnapshotSets, [&](const metastore::Entry& entry) {
    return settle(keys::id_in(entry.key));
  });
}

}  // namespace vdisk::vdiskmap
