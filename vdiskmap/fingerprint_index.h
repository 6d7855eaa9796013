#pragma once

#include <functional>
#include <optional>

#include "vdiskmap/batch.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// A block's fingerprint to an extent that had such a block. Only ever a hint: the extent may be
// gone, and the block another. Thread-safe.
class FingerprintIndex {
 public:
  struct Hint {
    ExtentId extent;
    std::optional<metastore::Version> version;  // None if there is no entry.
  };

  explicit FingerprintIndex(metastore::Store& store) : store_(store) {}

  Result<Hint> find(uint64_t fingerprint);
  static metastore::Mutation replacement(uint64_t fingerprint, const Hint& found, ExtentId extent);
  // Removes the entries of the extents for which `is_gone` gives true.
  Status prune(const std::function<Result<bool>(ExtentId)>& is_gone);

 private:
  metastore::Store& store_;
};

}  // namespace vdisk::vdiskmap
