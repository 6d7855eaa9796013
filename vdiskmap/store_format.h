// The format of a store's metadata, which is one key. Every node reads it before it makes a change
// that depends on the format. docs/internals/formats.md says what each format adds.
#pragma once

#include <atomic>

#include "metastore/store.h"

namespace vdisk::vdiskmap {

// A store only ever moves down this list.
enum class Format : uint8_t {
  // Release 0.1.0's. Nothing records what is dropped, so gc has to mark and sweep.
  kVersion1,
  // Every change is written in version 2, but older extents may still lack their index entries and
  // loans. So gc frees nothing.
  kConverting,
  kVersion2,
};

// Thread-safe.
class StoreFormat {
 public:
  explicit StoreFormat(metastore::Store& store) : store_(store) {}

  // Reads the key, unless the store is known to have reached the last format. A store that has no
  // such key is in version 1. Fails with kUnsupported for a format that is newer than this release.
  Result<Format> get();
  // Whether changes must be written in version 2. Once that is so, it reads no key.
  Result<bool> writes_version2();
  // The same, as far as this object has seen. It reads no key, so it may lag behind the store.
  bool is_known_to_write_version2() const { return reached_ >= Format::kConverting; }
  // Moves the store on to `format`, unless it has come as far already.
  Status advance(Format format);

 private:
  void note(Format format);

  metastore::Store& store_;
  std::atomic<Format> reached_ = Format::kVersion1;
};

}  // namespace vdisk::vdiskmap
