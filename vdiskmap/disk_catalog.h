// Disks and their names.
//
// Invariants:
// - A disk exists exactly while its record has a name. Setting or clearing that field is the one
//   commit point of a create, import, rename or delete.
// - A name's key is only a claim, good while the disk that it points to has that name.
// - A disk gets a name only by announcing it in its record, then claiming it, then finding the
//   announcement still there. A claim is taken from a disk only after its announcement has been
//   withdrawn. So no two disks ever have one name, and anyone may clear what a crash left.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "metastore/store.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct JournalGroup {
  GroupId group;
  RecordNo from;  // Earlier records are durable, and in the block map.
};

// The part of a disk's record that its owner changes.
struct DiskContent {
  uint64_t size = 0;
  MapRoot root;
  Generation generation;
  std::vector<JournalGroup> journal;  // To replay over `root`, in order.
};

// How a disk's owner has it. Outside a cluster, it is always free. Each change starts an epoch.
enum class Tenure : uint8_t {
  kFree = 0,
  kOffered = 1,  // The one before has closed it, for this one to take.
  kHeld = 2,     // It may be serving reads, for as long as a lease lasts.
};

struct DiskRecord {
  DiskId id;
  std::string name;
  NodeId owner;
  Epoch epoch;
  DiskContent content;
  int64_t created = 0;
  std::string origin;  // What it was cloned from, as then named. For people only.
  Author cloned_from;
  DiskSettings settings;
  Tenure tenure = Tenure::kFree;
  uint64_t rollbacks = 0;
  // Of a read-only disk whose receipt was cut off: it never got the content of the snapshots that
  // it has received in this generation or since. Otherwise zero.
  Generation receiving_from = {};
};

// Thread-safe, also across processes.
class DiskCatalog {
 public:
  DiskCatalog(metastore::Store& store, IdSource& ids) : store_(store), ids_(ids) {}

  Status health() { return store_.health(); }
  Result<DiskRecord> get(DiskId id);
  Result<DiskRecord> find(const std::string& name);
  // kExists if a disk has the name now.
  Status check_free(const std::string& name);
  // Visits the nameless too.
  Status for_each(const std::function<Status(const DiskRecord&)>& visit);

  // Stores `record` under a new id and without a name, so that nobody sees it yet.
  Result<DiskId> add_nameless(const DiskRecord& record);
  // Changes the name from `old_name`, which is empty for a new disk. kExists if it is taken.
  Status set_name(DiskId id, const std::string& old_name, const std::string& name);
  // Deletes the disk and fences its owner. The record stays, as `by`'s, until remove_nameless.
  Status clear_name(DiskId id, const std::string& name, NodeId by = {});
  // Makes a naming that is still on its way fail. False if the disk has a name.
  Result<bool> keep_nameless(DiskId id);
  Status remove_nameless(DiskId id);
  // Undoes the renames, and drops the claims, that a crash left.
  Status sweep_names();

  // A change of `read_only` fences the owner and all attachments, and is kConflict if the epoch is
  // no longer `seen`.
  Status change_settings(DiskId id, const SettingsChange& change, std::optional<Epoch> seen = {});

  // Starts a new epoch for `owner`, which fences every earlier one.
  // In a cluster it is held from then on, and it is kConflict unless the epoch is still `seen`.
  Result<DiskRecord> take_ownership(DiskId id, NodeId owner, std::optional<Epoch> seen = {});
  // These two do nothing unless `epoch` is the newest. With no `heir`, the disk becomes free.
  Status release(DiskId id, Epoch epoch, NodeId heir);
  Status fence(DiskId id, Epoch epoch);
  // kFenced unless `epoch` is still the newest.
  Status commit(DiskId id, Epoch epoch, const DiskContent& content);
  // Ends the generation, so that the root may be shared, and fences the owner.
  Result<DiskContent> share_root(DiskId id);
  // Before a received snapshot is added to a disk that nobody has open. It sets `receiving_from`,
  // until a reset or a change of `read_only`. kConflict if the epoch is no longer `seen`.
  Status begin_receiving(DiskId id, Epoch seen, Generation generation);
  // Replaces the content, journal and all, and fences the owner.
  // kConflict if the epoch is no longer `seen`.
  Status reset(DiskId id, uint64_t size, MapRoot root, std::optional<Epoch> seen = {},
               const SettingsChange& change = {});

 private:
  Status claim(const std::string& name, DiskId id);
  Result<bool> withdraw(DiskId id, const std::string& name);
  Status drop_stale_claim(const std::string& name);

  metastore::Store& store_;
  IdSource& ids_;
};

}  // namespace vdisk::vdiskmap
