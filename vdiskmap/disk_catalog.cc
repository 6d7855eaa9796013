#include "vdiskmap/disk_catalog.h"

#include <algorithm>
#include <map>

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"
#include "vdiskmap/stored_settings_internal.h"

namespace vdisk::vdiskmap {
namespace {

using metastore::Mutation;

Status check_unopened(const records::Disk& disk, std::optional<Epoch> seen) {
  if (!seen || seen->value == disk.epoch()) return {};
  return fail(Code::kConflict, "the disk was just opened; try again");
}

Status end_attachments(records::Disk& disk, std::optional<Epoch> seen) {
  VDISK_TRY(check_unopened(disk, seen));
  disk.clear_receiving_from();
  disk.set_rollbacks(disk.rollbacks() + 1);
  disk.set_epoch(disk.epoch() + 1);
  return {};
}

DiskRecord record_of(DiskId id, const records::Disk& disk) {
  DiskContent content{disk.size(), root_of(disk.root()), {disk.generation()}, {}};
  for (const auto& group : disk.journal()) {
    content.journal.push_back({{group.group()}, {group.from()}});
  }
  return {id,
          disk.name(),
          {disk.owner()},
          {disk.epoch()},
          content,
          disk.created(),
          disk.origin(),
          {{disk.origin_disk()}, {disk.origin_generation()}},
          settings_of(disk),
          static_cast<Tenure>(disk.tenure()),
          disk.rollbacks(),
          {disk.receiving_from()},
          disk.has_ancestry() ? std::optional(ancestry_of(disk.ancestry())) : std::nullopt,
          ranges_of(disk.unfinished()),
          ranges_of(disk.abandoned())};
}

// The record that must be stored before the disk lets go of its root.
DroppedRoot dropped_by(const DiskRecord& disk) {
  return {disk.id, "", disk.content.root, disk.branch(), disk.content.generation};
}

// Returns whether `ranges` had the range.
bool erase_range(google::protobuf::RepeatedPtrField<records::IdRange>& ranges, IdRange range) {
  const auto found = std::find_if(ranges.begin(), ranges.end(), [&](const records::IdRange& one) {
    return range_of(one) == range;
  });
  if (found == ranges.end()) return false;
  ranges.erase(found);
  return true;
}

// If checkpoints keep failing while gc cannot run, the oldest are forgotten, so that the record
// stays small. The audit finds what they have stored.
void add_range(google::protobuf::RepeatedPtrField<records::IdRange>& ranges, IdRange range) {
  constexpr int kMostRanges = 64;
  if (ranges.size() >= kMostRanges) ranges.erase(ranges.begin());
  set_range(*ranges.Add(), range);
}

// Edits the record of a disk for its owner, who has `epoch`.
template <typename Edit>
Status edit_as_owner(metastore::Store& store, DiskId id, Epoch epoch, const Edit& edit) {
  const auto edited =
      edit_record<records::Disk>(store, keys::of(id), [&](records::Disk& disk) -> Result<Verdict> {
        if (disk.epoch() != epoch.value) return Verdict::kKeep;
        VDISK_TRY(edit(disk));
        return Verdict::kStore;
      });
  VDISK_TRY(unless_gone(edited));
  if (edited && edited->epoch() == epoch.value) return {};
  return fail(Code::kFenced, "the disk was deleted, rolled back or taken over; attach it again");
}

void set_content(records::Disk& disk, const DiskContent& content) {
  disk.set_size(content.size);
  set_root(*disk.mutable_root(), content.root);
  disk.set_generation(content.generation.value);
  disk.clear_journal();
  for (const JournalGroup& group : content.journal) {
    auto& added = *disk.add_journal();
    added.set_group(group.group.value);
    added.set_from(group.from.value);
  }
}

void set_pending(records::Disk& disk, const std::string& name, uint64_t token) {
  disk.set_pending_name(name);
  disk.set_pending_token(token);
}

Failure name_taken(const std::string& name) {
  return fail(Code::kExists, "disk {} already exists; choose another name, or delete it first",
              quote(name));
}

template <typename Edit>
Result<records::Disk> edit_disk(metastore::Store& store, DiskId id, const Edit& edit) {
  return edit_record<records::Disk>(store, keys::of(id), edit);
}

}  // namespace

Failure no_such_disk(const std::string& name) {
  return fail(Code::kNotFound, "there is no disk {}; see 'vdisk list'", quote(name));
}

Result<DiskRecord> DiskCatalog::get(DiskId id) {
  const auto found = VDISK_TRY(read_record<records::Disk>(store_, keys::of(id)));
  return record_of(id, found.message);
}

Result<DiskRecord> DiskCatalog::find(const std::string& name) {
  const auto claim = read_record<records::NameClaim>(store_, keys::of_name(name));
  VDISK_TRY(unless_gone(claim));
  if (!claim) return no_such_disk(name);
  auto disk = get({claim->message.disk()});
  VDISK_TRY(unless_gone(disk));
  if (!disk || disk->name != name) return no_such_disk(name);
  return disk;
}

Status DiskCatalog::check_free(const std::string& name) {
  const auto disk = find(name);
  if (disk) return name_taken(name);
  return unless_gone(disk);
}

Status DiskCatalog::for_each(const std::function<Status(const DiskRecord&)>& visit) {
  return store_.for_each(keys::kDisks, [&](const metastore::Entry& entry) -> Status {
    const auto disk = VDISK_TRY(decode_record<records::Disk>(entry));
    return visit(record_of({keys::id_in(entry.key)}, disk));
  });
}

Result<DiskId> DiskCatalog::add_nameless(const DiskRecord& record) {
  const DiskId id = VDISK_TRY(ids_.next<DiskId>());
  records::Disk disk;
  disk.set_owner(record.owner.value);
  disk.set_created(record.created);
  disk.set_origin(record.origin);
  disk.set_origin_disk(record.cloned_from.disk.value);
  disk.set_origin_generation(record.cloned_from.generation.value);
  merge_settings(as_change(record.settings), disk);
  set_content(disk, record.content);
  if (record.ancestry) set_ancestry(*disk.mutable_ancestry(), *record.ancestry);
  VDISK_TRY(store_.apply(Mutation::create_first(keys::of(id), encode_record(disk))));
  return id;
}

Status DiskCatalog::set_name(DiskId id, const std::string& old_name, const std::string& name) {
  const uint64_t token = VDISK_TRY(ids_.next_number());
  VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (disk.name() != old_name) return no_such_disk(old_name);
    set_pending(disk, name, token);
    return Verdict::kStore;
  }));
  VDISK_TRY(claim(name, id));
  VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (disk.pending_token() != token) {
      return fail(Code::kConflict, "another command is using the name {}; try again", quote(name));
    }
    disk.set_name(name);
    set_pending(disk, "", 0);
    return Verdict::kStore;
  }));
  // A stale claim that stays behind does no harm: the next disk that wants the name takes it.
  if (!old_name.empty()) best_effort(drop_stale_claim(old_name));
  return {};
}

// Writes the claim even if it points to this disk already. That changes its version, so anyone who
// has just judged it stale fails to remove or replace it.
Status DiskCatalog::claim(const std::string& name, DiskId id) {
  records::NameClaim ours;
  ours.set_disk(id.value);
  while (true) {
    Mutation mutation = Mutation::create(keys::of_name(name), encode_record(ours));
    const auto found = read_record<records::NameClaim>(store_, mutation.key);
    VDISK_TRY(unless_gone(found));
    if (found) {
      const DiskId holder{found->message.disk()};
      if (holder != id && !VDISK_TRY(withdraw(holder, name))) return name_taken(name);
      mutation.expected = found->version;
    }
    auto applied = store_.apply(mutation);
    if (applied) return {};
    if (!applied.is(Code::kConflict)) return Failure(std::move(applied.error()));
  }
}

// Makes sure that the disk cannot get `name` without claiming it anew. Returns false if the disk
// has that name already.
Result<bool> DiskCatalog::withdraw(DiskId id, const std::string& name) {
  const auto disk = edit_disk(store_, id, [&](records::Disk& edited) -> Result<Verdict> {
    if (edited.pending_name() != name) return Verdict::kKeep;
    set_pending(edited, "", 0);
    return Verdict::kStore;
  });
  VDISK_TRY(unless_gone(disk));
  return !disk || disk->name() != name;
}

Status DiskCatalog::drop_stale_claim(const std::string& name) {
  return unless_gone(edit_record<records::NameClaim>(
      store_, keys::of_name(name), [&](const records::NameClaim& claim) -> Result<Verdict> {
        return VDISK_TRY(withdraw({claim.disk()}, name)) ? Verdict::kRemove : Verdict::kKeep;
      }));
}

Status DiskCatalog::clear_name(DiskId id, const std::string& name, NodeId by) {
  VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (disk.name() != name) return no_such_disk(name);
    disk.clear_name();
    disk.set_owner(by.value);
    disk.clear_tenure();
    set_pending(disk, "", 0);
    disk.set_epoch(disk.epoch() + 1);
    return Verdict::kStore;
  }));
  best_effort(drop_stale_claim(name));  // A stale claim that stays behind does no harm.
  return {};
}

Result<bool> DiskCatalog::keep_nameless(DiskId id) {
  const auto kept = VDISK_TRY(edit_disk(store_, id, [](records::Disk& disk) -> Result<Verdict> {
    if (!disk.name().empty() || disk.pending_name().empty()) return Verdict::kKeep;
    set_pending(disk, "", 0);
    return Verdict::kStore;
  }));
  return kept.name().empty();
}

Status DiskCatalog::remove_nameless(DiskId id) {
  for (bool is_done = false; !is_done;) {
    const auto edited = edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
      is_done = !disk.name().empty() || disk.unfinished().empty();
      if (!disk.name().empty()) return Verdict::kKeep;
      if (!is_done) {
        // A DroppedRoot may name a checkpoint as abandoned only once it cannot commit.
        disk.mutable_abandoned()->MergeFrom(disk.unfinished());
        disk.clear_unfinished();
        return Verdict::kStore;
      }
      const DiskRecord record = record_of(id, disk);
      DroppedRoot last = dropped_by(record);
      last.ancestry = record.ancestry;
      last.abandoned = record.abandoned;
      VDISK_TRY(dropped_.add(last));
      return Verdict::kRemove;
    });
    if (!edited) return unless_gone(edited);
  }
  return {};
}

// Nearly all claims are valid, and one scan of the disks shows that without two reads for each.
Status DiskCatalog::sweep_names() {
  std::map<std::string, DiskId> named;
  VDISK_TRY(for_each([&](const DiskRecord& disk) {
    named[disk.name] = disk.id;
    return Status();
  }));
  return store_.for_each(keys::kNames, [&](const metastore::Entry& entry) -> Status {
    const std::string name = entry.key.substr(keys::kNames.size());
    const DiskId holder{VDISK_TRY(decode_record<records::NameClaim>(entry)).disk()};
    const auto found = named.find(name);
    return found != named.end() && found->second == holder ? Status() : drop_stale_claim(name);
  });
}

Status DiskCatalog::change_settings(DiskId id, const SettingsChange& change,
                                    std::optional<Epoch> seen) {
  VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (change.read_only && change.read_only != disk.read_only())
      VDISK_TRY(end_attachments(disk, seen));
    merge_settings(change, disk);
    return Verdict::kStore;
  }));
  return {};
}

Result<DiskRecord> DiskCatalog::take_ownership(DiskId id, NodeId owner, std::optional<Epoch> seen) {
  const auto taken = VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (seen && seen->value != disk.epoch())
      return fail(Code::kConflict, "the disk is changing hands");
    if (seen) disk.set_tenure(static_cast<uint32_t>(Tenure::kHeld));
    disk.set_owner(owner.value);
    disk.set_epoch(disk.epoch() + 1);
    return Verdict::kStore;
  }));
  return record_of(id, taken);
}

Status DiskCatalog::release(DiskId id, Epoch epoch, NodeId successor) {
  return unless_gone(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (disk.epoch() != epoch.value) return Verdict::kKeep;
    if (successor) disk.set_owner(successor.value);
    disk.set_tenure(static_cast<uint32_t>(successor ? Tenure::kOffered : Tenure::kFree));
    disk.set_epoch(disk.epoch() + 1);
    return Verdict::kStore;
  }));
}

Status DiskCatalog::fence(DiskId id, Epoch epoch) {
  return unless_gone(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (disk.epoch() != epoch.value) return Verdict::kKeep;
    disk.set_epoch(disk.epoch() + 1);
    return Verdict::kStore;
  }));
}

Status DiskCatalog::begin_checkpoint(DiskId id, Epoch epoch, IdRange ids) {
  return edit_as_owner(store_, id, epoch, [&](records::Disk& disk) {
    add_range(*disk.mutable_unfinished(), ids);
    return Status();
  });
}

Status DiskCatalog::commit(DiskId id, Epoch epoch, const DiskContent& content,
                           const PreparedCheckpoint& prepared) {
  return edit_as_owner(store_, id, epoch, [&](records::Disk& disk) -> Status {
    if (prepared.ids && !erase_range(*disk.mutable_unfinished(), *prepared.ids))
      return fail(Code::kConflict, "gc gave a checkpoint up for lost; try again");
    // The root that goes may be that of a commit which seemed to fail, and which the owner is now
    // taking back. Later states do not follow from that root, so it is on no branch.
    if (const MapRoot old = root_of(disk.root()); old != content.root && old != prepared.dropped)
      VDISK_TRY(dropped_.add({id, "", old, {}, {disk.generation()}}));
    set_content(disk, content);
    return {};
  });
}

Result<DiskContent> DiskCatalog::share_root(DiskId id) {
  const auto shared = VDISK_TRY(edit_disk(store_, id, [](records::Disk& disk) -> Result<Verdict> {
    disk.set_generation(disk.generation() + 1);
    disk.set_epoch(disk.epoch() + 1);
    return Verdict::kStore;
  }));
  return record_of(id, shared).content;
}

Status DiskCatalog::begin_receiving(DiskId id, Epoch seen, Generation generation) {
  VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    VDISK_TRY(check_unopened(disk, seen));
    disk.set_generation(std::max(disk.generation(), generation.value));
    if (disk.read_only() && disk.receiving_from() == 0) disk.set_receiving_from(generation.value);
    return Verdict::kStore;
  }));
  return {};
}

Status DiskCatalog::reset(DiskId id, uint64_t size, MapRoot root, std::optional<Epoch> seen,
                          const SettingsChange& change) {
  VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    const DroppedRoot old = dropped_by(record_of(id, disk));
    VDISK_TRY(end_attachments(disk, seen));
    if (old.root != root) VDISK_TRY(dropped_.add(old));
    set_content(disk, {size, root, {disk.generation() + 1}, {}});
    merge_settings(change, disk);
    return Verdict::kStore;
  }));
  return {};
}

Result<DiskRecord> DiskCatalog::abandon_checkpoints(DiskId id,
                                                    std::span<const IdRange> checkpoints) {
  const auto edited = VDISK_TRY(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    Verdict verdict = Verdict::kKeep;
    for (const IdRange& range : checkpoints) {
      if (!erase_range(*disk.mutable_unfinished(), range)) continue;
      add_range(*disk.mutable_abandoned(), range);
      verdict = Verdict::kStore;
    }
    return verdict;
  }));
  return record_of(id, edited);
}

Status DiskCatalog::forget_abandoned(DiskId id, std::span<const IdRange> checkpoints) {
  return unless_gone(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    for (const IdRange& range : checkpoints) erase_range(*disk.mutable_abandoned(), range);
    return Verdict::kStore;
  }));
}

Result<bool> DiskCatalog::keep_root(DiskId id, MapRoot root) {
  const auto kept = edit_disk(store_, id, [&](const records::Disk& disk) -> Result<Verdict> {
    return root_of(disk.root()) == root ? Verdict::kStore : Verdict::kKeep;
  });
  VDISK_TRY(unless_gone(kept));
  return kept && root_of(kept->root()) == root;
}

Status DiskCatalog::convert(DiskId id, const std::optional<Ancestry>& ancestry) {
  return unless_gone(edit_disk(store_, id, [&](records::Disk& disk) -> Result<Verdict> {
    if (ancestry) set_ancestry(*disk.mutable_ancestry(), *ancestry);
    return Verdict::kStore;
  }));
}

}  // namespace vdisk::vdiskmap
