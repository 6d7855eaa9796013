#include "blockdev/catalog/nameless_disks.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;

namespace {

// The ancestry of a disk that starts with `image`, which `source` has or had. `source` may be null.
vdiskmap::Ancestry ancestry_after(const vdiskmap::DiskRecord* source, const Image& image) {
  if (source == nullptr) return {};
  vdiskmap::Ancestry ancestry = source->recorded_ancestry();
  ancestry.sources.push_back({source->id, std::max(image.generation, image.newest_data)});
  return ancestry;
}

}  // namespace

// Its handle keeps a sweep from discarding it.
class NamelessDisks::DraftDisk final : public Draft {
 public:
  DraftDisk(NamelessDisks& disks, DiskId id, Publish publish)
      : disks_(disks), id_(id), publish_(std::move(publish)) {
    handle_.emplace(disks.open_, id);
  }
  DraftDisk(const DraftDisk&) = delete;
  ~DraftDisk() override {
    handle_.reset();
    best_effort(disks_.discard(id_));  // If this fails, the next sweep discards it.
  }

  Status open(uint64_t size) {
    disk_ = VDISK_TRY(handle_->disk(Takeover::kForce));
    return size == disk_->size() ? Status() : disk_->resize(size);
  }

  Device& device() override { return *disk_; }
  Status publish(uint64_t size) override { return publish_(*disk_, id_, size); }

 private:
  NamelessDisks& disks_;
  const DiskId id_;
  const Publish publish_;
  std::optional<OpenDisks::Handle> handle_;
  Disk* disk_ = nullptr;
};

Result<DiskId> NamelessDisks::add(const Image& image, const CatalogEntry* origin,
                                  vdiskmap::Ancestry ancestry, bool read_only) {
  vdiskmap::DiskRecord record;
  record.owner = self_;
  record.ancestry = std::move(ancestry);
  record.content.size = image.size;
  record.content.root = image.root;
  record.created = clock_.unix_seconds();
  if (origin != nullptr) {
    record.origin = origin->ref().text();
    record.cloned_from = {origin->disk.id, image.generation};
    record.settings = origin->disk.settings;
    record.settings.schedule.clear();
  }
  record.settings.read_only = read_only;
  return maps_.disks.add_nameless(record);
}

Status NamelessDisks::add_and_name(const CatalogLock& /*lock*/, const std::string& name,
                                   const Image& image, const CatalogEntry* origin) {
  const DiskId id = VDISK_TRY(add(
      image, origin, ancestry_after(origin != nullptr ? &origin->disk : nullptr, image), false));
  Status named = maps_.disks.set_name(id, "", name);
  if (!named) best_effort(discard(id));  // If this fails, the next sweep discards it.
  return named;
}

Result<std::unique_ptr<Draft>> NamelessDisks::start_draft(const CatalogLock& /*lock*/,
                                                          const Image& image,
                                                          const vdiskmap::DiskRecord* target,
                                                          uint64_t size, bool read_only,
                                                          Publish publish) {
  vdiskmap::Ancestry ancestry = ancestry_after(target, image);
  ancestry.is_receiving = target != nullptr;
  const DiskId id = VDISK_TRY(add(image, nullptr, std::move(ancestry), read_only));
  auto made = std::make_unique<DraftDisk>(*this, id, std::move(publish));
  VDISK_TRY(made->open(size));
  return made;
}

Status NamelessDisks::remove(const CatalogLock& /*lock*/, DiskId id, const std::string& name) {
  VDISK_TRY(maps_.disks.clear_name(id, name, self_));
  forget_failures(id);
  best_effort(discard(id));  // If this fails, the next sweep discards it.
  return {};
}

Status NamelessDisks::discard(DiskId id) {
  if (!VDISK_TRY(maps_.disks.keep_nameless(id))) return {};
  VDISK_TRY(maps_.snapshots.remove_all(id));
  VDISK_TRY(maps_.disks.remove_nameless(id));
  note_content_dropped(id);
  return {};
}

void NamelessDisks::note_content_dropped(DiskId id) {
  forget_failures(id);
  budget_.count_release();
}

void NamelessDisks::forget_failures(DiskId id) {
  open_.forget_failure(id);
  failed_syncs_.forget(id);
}

}  // namespace vdisk::blockdev
