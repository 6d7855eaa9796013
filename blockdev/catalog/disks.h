// Everything that can be done to a store's disks, by name. Names and sizes are validated here.
#pragma once

#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "blockdev/catalog/changes.h"
#include "blockdev/catalog/info.h"
#include "blockdev/catalog/open_disks.h"
#include "blockdev/io/traffic.h"
#include "vdiskmap/names.h"

namespace vdisk::blockdev {

// kInvalid if no disk can have that size.
Status check_size(uint64_t size);

// kInvalid if no disk can have those settings.
Status check_settings(const vdiskmap::SettingsChange& change);

// A disk that is being filled, and that nobody else sees. Destroying it unpublished discards it.
class Draft {
 public:
  virtual ~Draft() = default;

  // For an import, as large as a disk can be until it is published.
  virtual Device& device() = 0;
  virtual Status publish(uint64_t size) = 0;
};

// Thread-safe. Outlives the devices and drafts that it hands out. Each change is durable on
// return, and a crash leaves it wholly done or not at all. A `ref` is DISK or DISK@SNAP.
class Disks {
 public:
  explicit Disks(Context context)
      : context_(std::move(context)),
        open_(context_),
        traffic_(context_.clock, context_.maps.disks) {}

  // Finishes or undoes what a crash interrupted.
  Status sweep();

  Status create(const std::string& name, uint64_t size);
  Result<std::unique_ptr<Draft>> draft(const std::string& name);
  Status resize(const std::string& name, uint64_t size, bool allow_shrink);
  Status rename(const std::string& name, const std::string& new_name);
  Status snapshot(std::span<const std::string> refs, const std::string& series = "");
  Status clone(const std::string& ref, const std::string& name);
  // Clones a disk whose journal cannot be replayed, as it was at its last checkpoint.
  Status salvage(const std::string& source, const std::string& name);
  Status rollback(const std::string& ref);
  Status remove(const std::string& ref, bool with_snapshots);
  // That very one, whatever has been renamed since it was listed.
  Status remove_snapshot(const vdiskmap::SnapshotRecord& snapshot);
  Status set(const std::string& name, const vdiskmap::SettingsChange& change);

  // From the snapshot `since`, or if that is empty from nothing, to `ref` as it is at this instant.
  Result<Changes> changes(const std::string& since, const std::string& ref);
  // A draft with the delta's size, and the content of its base. Publishing it gives disk `name` the
  // snapshot and its content. Both refuse a disk that is attached, or has changes of its own.
  Result<std::unique_ptr<Draft>> receive(const std::string& name, const Delta& delta,
                                         Receipt receipt);
  Status mark_copied(const std::string& ref);

  // By name. Opens no disk, so `allocated` is as of each disk's last checkpoint.
  Result<std::vector<Info>> list();
  Result<Info> info(const std::string& ref);
  // The same without a disk's snapshots, which makes it quick however many there are.
  Result<Info> stat(const Target& target);

  Result<std::unique_ptr<Device>> attach(const Target& target);
  // Read-only, and for a disk its content at this instant.
  Result<std::unique_ptr<Device>> attach_still(const std::string& ref);

  const Context& context() const { return context_; }
  // Rises with each set() on this node.
  uint64_t settings_changes() const { return settings_changes_; }
  Traffic& traffic() { return traffic_; }
  OpenDisks& open_disks() { return open_; }
  // Removes what is left of a disk that has no name.
  Status discard(vdiskmap::DiskId id);
  // Runs `use` on the disk, open, which is no attachment: a delete or rollback waits for it.
  // kBusy if another node has it.
  Status with_disk(vdiskmap::DiskId id, const std::function<Status(Disk&)>& use);
  // Brings every disk's map up to date, and may seal its journal. Returns those that do not open.
  enum class Seal : bool { kNo, kYes };
  std::vector<Info> checkpoint_all(Seal seal);

  // Background work; call it about ten times a second, from one thread.
  void maintain();
  // Closes every open disk, which makes all changes so far durable. The disks stay usable.
  Status close_all();
  size_t attachments() { return open_.all_attachments(); }
  // One line for each disk that is known not to work.
  std::vector<std::string> problems();

 private:
  class DraftDisk;
  struct Found {
    vdiskmap::DiskRecord disk;
    std::optional<vdiskmap::SnapshotRecord> snapshot;

    vdiskmap::Ref ref() const { return {disk.name, snapshot ? snapshot->name : ""}; }
  };

  // Where a delta is to be received.
  struct Landing {
    Found base;
    std::optional<vdiskmap::SnapshotRecord> existing;  // From a receipt that was cut off.
    bool is_half_way = false;  // The disk never got the content of its last snapshot.
  };
  using Publish = std::function<Status(Disk& filled, vdiskmap::DiskId id, uint64_t size)>;

  void forget_failures(vdiskmap::DiskId id);
  Status check_free(const std::string& name, vdiskmap::DiskId taker = {});
  Result<Found> find(const vdiskmap::Ref& ref);
  Result<Found> find_target(const Target& target);
  Result<Image> image_of(const Found& found);
  Image pinned(uint64_t size, vdiskmap::MapRoot root, vdiskmap::Generation generation);
  Info describe(const Found& found);
  Status add_snapshots(Info& disk);
  Result<vdiskmap::DiskId> add_nameless(const Image& image, const Found* origin,
                                        bool read_only = false);
  Status add(const std::string& name, const Image& image, const Found* origin);
  Result<std::unique_ptr<Draft>> start_draft(const Image& image, uint64_t size, bool read_only,
                                             Publish publish);
  Result<vdiskmap::DiskRecord> find_at_rest(const std::string& name);
  Result<bool> is_at(const vdiskmap::DiskRecord& disk, const vdiskmap::SnapshotRecord& snapshot);
  Result<std::optional<vdiskmap::SnapshotRecord>> find_arrived(const vdiskmap::DiskRecord& copy);
  Result<Landing> find_landing(const std::string& name, const Delta& delta, Receipt receipt);
  Status land_whole(const std::string& name, const Delta& delta, Receipt receipt, Disk& filled,
                    vdiskmap::DiskId id);
  Status land_changes(const std::string& name, const Delta& delta, Receipt receipt, Disk& filled);
  Status drop_superseded(vdiskmap::DiskId id, const Delta& delta);
  Status check_not_held_elsewhere(const vdiskmap::DiskRecord& disk);
  Status check_detached_elsewhere(vdiskmap::DiskId id, const vdiskmap::Ref& ref,
                                  bool with_snapshots);
  void count_attachments_elsewhere(std::span<Info> infos);
  Result<std::unique_lock<std::mutex>> lock_detached(const vdiskmap::Ref& ref, bool with_snapshots);

  const Context context_;
  OpenDisks open_;
  Traffic traffic_;
  std::atomic<uint64_t> settings_changes_ = 0;
  // Held from looking a name up to acting on it, so that nothing is attached while it is being
  // deleted or rolled back. Reads and writes never take it.
  std::mutex mutex_;
};

}  // namespace vdisk::blockdev
