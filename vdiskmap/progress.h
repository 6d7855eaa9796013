// Where a long task, such as a scrub, has got to, so that it goes on from there after a restart or
// on another node. Each task has one key. It holds a struct of the task's own, which has Fields.
#pragma once

#include <optional>
#include <string>

#include "base/fields.h"
#include "metastore/store.h"

namespace vdisk::vdiskmap {

// One thread uses it. If two nodes run the same task, the second to save fails with kConflict.
class ProgressKey {
 public:
  // `task` is part of the stored format.
  ProgressKey(metastore::Store& store, std::string_view task);

  // Returns none if nothing is saved, or if what is saved cannot be decoded. The task then starts
  // over. Call this before save() or clear().
  template <typename Progress>
  Result<std::optional<Progress>> load() {
    const auto bytes = VDISK_TRY(load_bytes());
    return bytes ? decode_fields<Progress>(*bytes) : std::nullopt;
  }
  template <typename Progress>
  Status save(const Progress& progress) {
    return save_bytes(encode_fields(progress));
  }
  Status clear();

 private:
  Result<std::optional<std::string>> load_bytes();
  Status save_bytes(const std::string& bytes);

  metastore::Store& store_;
  const std::string key_;
  std::optional<metastore::Version> version_;
};

}  // namespace vdisk::vdiskmap
