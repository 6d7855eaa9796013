// The calls of Disks that fill a disk before it has a name.
#include "blockdev/catalog/disks.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;

class Disks::DraftDisk final : public Draft {
 public:
  DraftDisk(Disks& disks, DiskId id, Publish publish)
      : disks_(disks), id_(id), publish_(std::move(publish)) {
    lease_.emplace(disks.open_, id);
  }
  DraftDisk(const DraftDisk&) = delete;
  ~DraftDisk() override {
    lease_.reset();
    best_effort(disks_.discard(id_));  // Or else the next sweep does.
  }

  Status open(uint64_t size) {
    disk_ = VDISK_TRY(lease_->disk());
    return size == disk_->size() ? Status() : disk_->resize(size);
  }

  Device& device() override { return *disk_; }
  Status publish(uint64_t size) override { return publish_(*disk_, id_, size); }

 private:
  Disks& disks_;
  const DiskId id_;
  const Publish publish_;
  std::optional<OpenDisks::Lease> lease_;
  Disk* disk_ = nullptr;
};

// Needs mutex_, which keeps a sweep away until the draft has its lease.
Result<std::unique_ptr<Draft>> Disks::start_draft(const Image& image, uint64_t size, bool read_only,
                                                  Publish publish) {
  const DiskId id = VDISK_TRY(add_nameless(image, nullptr, read_only));
  auto made = std::make_unique<DraftDisk>(*this, id, std::move(publish));
  VDISK_TRY(made->open(size));
  return made;
}

Result<std::unique_ptr<Draft>> Disks::draft(const std::string& name) {
  VDISK_TRY(vdiskmap::check_name(name));
  const std::lock_guard lock(mutex_);
  VDISK_TRY(check_free(name));
  const Image empty{vdiskmap::kMaxDiskSize, {}, {}, {}};
  return start_draft(empty, empty.size, false,
                     [this, name](Disk& filled, DiskId id, uint64_t size) -> Status {
                       VDISK_TRY(check_size(size));
                       VDISK_TRY(filled.resize(size));
                       const std::lock_guard naming(mutex_);
                       VDISK_TRY(check_free(name));
                       return context_.maps.disks.set_name(id, "", name);
                     });
}

}  // namespace vdisk::blockdev
