#pragma once

#include "blockdev/catalog/delta.h"
#include "blockdev/catalog/image_reader.h"
#include "blockdev/catalog/images.h"
#include "blockdev/catalog/in_use_checks.h"

namespace vdisk::blockdev {

// The disk that an incremental stream applies to.
struct ReceiveTarget {
  CatalogEntry base;  // The disk, with the snapshot that the changes are relative to.
  // The stream's own snapshot, if an earlier receive added it and was then cut off.
  std::optional<vdiskmap::SnapshotRecord> existing;
  // Whether the disk never got the content of its last snapshot.
  bool is_behind_last_snapshot = false;
};

// Decides whether a disk can take an incremental stream without losing anything. Thread-safe.
class ReceiveTargets {
 public:
  ReceiveTargets(vdiskmap::Maps& maps, InUseChecks& checks, OpenDisks& open, Images& images,
                 const ImageReader& reader)
      : maps_(maps), checks_(checks), open_(open), images_(images), reader_(reader) {}

  // `lock` comes from InUseChecks::lock_detached. An error tells the user what to do instead.
  Result<ReceiveTarget> find(const CatalogLock& lock, const std::string& name, const Delta& delta,
                             ReceiveMode mode);

 private:
  Result<vdiskmap::DiskRecord> find_without_journal(const CatalogLock& lock,
                                                    const std::string& name);
  Result<bool> has_content_of(const vdiskmap::DiskRecord& disk,
                              const vdiskmap::SnapshotRecord& snapshot);

  vdiskmap::Maps& maps_;
  InUseChecks& checks_;
  OpenDisks& open_;
  Images& images_;
  const ImageReader reader_;
};

}  // namespace vdisk::blockdev
