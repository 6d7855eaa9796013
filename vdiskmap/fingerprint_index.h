// Dedup's index. It takes a block's fingerprint (its checksum) to an extent that had such a block.
#pragma once

#include <functional>
#include <optional>

#include "vdiskmap/batch.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// Thread-safe. An entry is only a hint: the extent may be gone, or its block may have other bytes
// with the same fingerprint. So dedup compares the bytes before it shares them.
class FingerprintIndex {
 public:
  struct Hint {
    ExtentId extent;
    std::optional<metastore::Version> version;  // None if there is no entry.
  };

  explicit FingerprintIndex(metastore::Store& store) : store_(store) {}

  Result<Hint> find(uint64_t fingerprint);
  // Makes the mutation that points the fingerprint at `extent`. `found` is what find() returned.
  static metastore::Mutation replacement(uint64_t fingerprint, const Hint& found, ExtentId extent);
  // Removes the entries of the extents for which `is_gone` gives true.
  Status prune(const std::function<Result<bool>(ExtentId)>& is_gone);

  struct Entry {
    uint64_t fingerprint = 0;
    ExtentId extent;
    metastore::Version version;
  };
  // Returns up to `limit` entries, in order, starting with that fingerprint.
  Result<std::vector<Entry>> list(uint64_t from, size_t limit);
  static metastore::Mutation removal(const Entry& entry);

 private:
  metastore::Store& store_;
};

}  // namespace vdisk::vdiskmap
