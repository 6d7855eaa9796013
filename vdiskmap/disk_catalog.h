// The catalog of disks: a record for each disk, and a claim for each name. The metastore changes
// only one key atomically, so a name and a record are kept in step by the rules below.
//
// Invariants:
// - A disk exists exactly while its record has a name. Setting or clearing that field is the one
//   commit point of a create, import, rename or delete.
// - A name's key is only a claim. It is valid while the disk that it points to has that name.
// - A disk gets a name in three steps: it announces the name in its record (pending_name), claims
//   the name's key, and then sets the name if the announcement is still there. A claim is taken
//   from a disk only after its announcement has been withdrawn. So no two disks ever have one name,
//   and anyone may clear what a crash left.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "metastore/store.h"
#include "vdiskmap/dropped_roots.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// An extent group that holds writes which the block map may not have yet.
struct JournalGroup {
  GroupId group;
  RecordNo from;  // Earlier records are durable, and in the block map.
};

// The part of a disk's record that its owner changes.
struct DiskContent {
  uint64_t size = 0;
  MapRoot root;
  Generation generation;
  std::vector<JournalGroup> journal;  // Recovery replays these over `root`, in order.
};

// Whether a disk's owner has the disk open. Outside a cluster it is always kFree. Each change of
// tenure starts a new epoch.
enum class Tenure : uint8_t {
  kFree = 0,     // No node has the disk open, and any node may take it.
  kOffered = 1,  // The previous owner has closed the disk, for `owner` to take.
  kHeld = 2,     // `owner` may be serving reads, for as long as its lease lasts.
};

struct DiskRecord {
  DiskId id;
  std::string name;  // Empty while the disk is being made or deleted.
  NodeId owner;
  Epoch epoch;
  DiskContent content;
  int64_t created = 0;  // Unix time.
  std::string origin;   // The name that a clone's source had at the time. It is only shown.
  Author cloned_from;   // The source's disk, and the generation whose map the clone shares.
  DiskSettings settings;
  Tenure tenure = Tenure::kFree;
  // Counts the changes that end all attachments: reset(), and a change of `read_only`.
  uint64_t attachment_resets = 0;
  // Not zero if a receive into this read-only disk is under way or was cut off. The disk then lacks
  // the content of the snapshots that it has received in this generation or a later one.
  Generation receiving_from = {};
  // None if the disk was made in format 1, until an upgrade has worked it out.
  std::optional<Ancestry> ancestry = {};
  // The ids of the extents and map nodes of each checkpoint that has begun and not committed.
  std::vector<IdRange> unfinished = {};
  // The same for checkpoints that can no longer commit. The reaper removes what they have stored.
  std::vector<IdRange> abandoned = {};

  Branch branch() const { return {attachment_resets + 1}; }
  // As much of a named disk's ancestry as this record alone can tell.
  Ancestry recorded_ancestry() const {
    if (ancestry) return *ancestry;
    return cloned_from.disk ? Ancestry{{cloned_from}, /*is_complete=*/false} : Ancestry();
  }
};

// What a checkpoint has stored ahead of its commit, in format 2.
struct PreparedCheckpoint {
  std::optional<IdRange> ids;  // As given to DiskCatalog::begin_checkpoint.
  MapRoot dropped;  // The root for which it has added a DroppedRoot, within its ReadGuard.
};

// The kNotFound that a user gets for a name which no disk has.
Failure no_such_disk(const std::string& name);

// Thread-safe, also across processes. To fence a disk's owner is to raise the disk's epoch, so that
// the owner's next commit fails. A call that takes `seen` fails with kConflict if `seen` is given
// and is no longer the disk's epoch.
class DiskCatalog {
 public:
  DiskCatalog(metastore::Store& store, IdSource& ids, DroppedRoots& dropped)
      : store_(store), ids_(ids), dropped_(dropped) {}

  Status health() { return store_.health(); }
  Result<DiskRecord> get(DiskId id);
  Result<DiskRecord> find(const std::string& name);
  // Fails with kExists if a disk has the name now.
  Status check_free(const std::string& name);
  // Visits every record, including those that have no name.
  Status for_each(const std::function<Status(const DiskRecord&)>& visit);

  // Stores `record` under a new id and without a name, so that nobody sees it yet.
  Result<DiskId> add_nameless(const DiskRecord& record);
  // Changes the name from `old_name`, which is empty for a new disk. Fails with kExists if another
  // disk has `name`.
  Status set_name(DiskId id, const std::string& old_name, const std::string& name);
  // Deletes the disk and fences its owner. The record stays until remove_nameless(), and the node
  // `by` becomes its owner.
  Status clear_name(DiskId id, const std::string& name, NodeId by = {});
  // Makes any set_name() that is under way on a nameless disk fail. Returns false, and does
  // nothing, if the disk has a name.
  Result<bool> keep_nameless(DiskId id);
  // Removes the record, unless it has a name.
  Status remove_nameless(DiskId id);
  // Cleans up after a crash: undoes unfinished renames, and drops stale claims.
  Status sweep_names();

  // A change of `read_only` fences the owner and ends all attachments. Only such a change checks
  // `seen`.
  Status change_settings(DiskId id, const SettingsChange& change, std::optional<Epoch> seen = {});

  // Starts a new epoch for `owner`, which fences every earlier owner. In a cluster the caller gives
  // `seen`, and the tenure then becomes kHeld.
  Result<DiskRecord> take_ownership(DiskId id, NodeId owner, std::optional<Epoch> seen = {});
  // Offers the disk to `successor`, or frees it if that is zero. Does nothing unless `epoch` is the
  // newest.
  Status release(DiskId id, Epoch epoch, NodeId successor);
  // Fences the owner. Does nothing unless `epoch` is the newest.
  Status fence(DiskId id, Epoch epoch);
  // Notes the ids under which a checkpoint is about to store extents and map nodes, so that they
  // can be found if it never commits. Fails with kFenced unless `epoch` is still the newest.
  Status begin_checkpoint(DiskId id, Epoch epoch, IdRange ids);
  // Stores the owner's new content. Fails with kFenced unless `epoch` is still the newest, and with
  // kConflict if the checkpoint has been abandoned.
  Status commit(DiskId id, Epoch epoch, const DiskContent& content,
                const PreparedCheckpoint& prepared = {});
  // Ends the generation, so that the root may be shared, and fences the owner.
  Result<DiskContent> share_root(DiskId id);
  // Call this before a received snapshot is added to a disk that nobody has open. It raises the
  // disk's generation to at least `generation`. On a read-only disk it also sets `receiving_from`,
  // which stays set until a reset() or a change of `read_only`.
  Status begin_receiving(DiskId id, Epoch seen, Generation generation);
  // Replaces the content, drops the journal, fences the owner and ends all attachments. `change` is
  // applied in the same atomic step.
  Status reset(DiskId id, uint64_t size, MapRoot root, std::optional<Epoch> seen = {},
               const SettingsChange& change = {});

  // The rest is for gc.
  // Keeps those of the checkpoints that are still unfinished from ever committing, and returns the
  // record as it is then.
  Result<DiskRecord> abandon_checkpoints(DiskId id, std::span<const IdRange> checkpoints);
  // Call this once all that those abandoned checkpoints stored has been reaped.
  Status forget_abandoned(DiskId id, std::span<const IdRange> checkpoints);
  // If the disk has `root`, this raises its key's version and returns true. A change of the root
  // that was under way then starts over, and leaves a new DroppedRoot.
  Result<bool> keep_root(DiskId id, MapRoot root);
  // For an upgrade: sets the disk's ancestry if one is given, and raises its key's version.
  Status convert(DiskId id, const std::optional<Ancestry>& ancestry);

 private:
  Status claim(const std::string& name, DiskId id);
  Result<bool> withdraw(DiskId id, const std::string& name);
  Status drop_stale_claim(const std::string& name);

  metastore::Store& store_;
  IdSource& ids_;
  DroppedRoots& dropped_;
};

}  // namespace vdisk::vdiskmap
