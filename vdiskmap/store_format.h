// The format of a store's metadata, which is one key. Every node reads it before it makes a change
// that depends on the format. docs/internals/formats.md says what each format adds.
#pragma once

#include <atomic>

#include "metastore/store.h"

namespace vdisk::vdiskmap {

// A store moves down this list. Only StoreFormat::reconvert() takes it a step back.
enum class Format : uint8_t {
  // Release 0.1.0's. Nothing records what is dropped, so gc has to mark and sweep.
  kVersion1,
  // Every change is written in version 2, but older extents may still lack their index entries and
  // loans. So gc frees nothing.
  kConverting,
  kVersion2,
};

// The number by which users, labels and a cluster's layout know the newest format.
inline constexpr uint64_t kNewestVersion = 2;

// The number of the format in which a store's changes are written.
constexpr uint64_t version_of(Format format) {
  return format == Format::kVersion1 ? 1 : kNewestVersion;
}

// Thread-safe.
class StoreFormat {
 public:
  explicit StoreFormat(metastore::Store& store) : store_(store) {}

  // Reads the key, since another node may have put the store back to kConverting. A store that has
  // no such key is in version 1. Fails with kUnsupported for a format newer than this release's.
  Result<Format> get();
  // Whether changes must be written in version 2. Once that is so, it reads no key.
  Result<bool> writes_version2();
  // The same, as far as this object has seen. It reads no key, so it may lag behind the store.
  bool is_known_to_write_version2() const { return writes_version2_; }
  // Moves the store on to `format`, unless it has come as far already.
  Status advance(Format format);

  // For a store that may have lost some of its keys, so that its index, loans and counts cannot be
  // trusted. Puts it at kConverting, even if the format's own key is lost or damaged, and has the
  // conversion start from scratch. No older release may be able to open the store.
  Status reconvert();
  // While this is set, get() gives kConverting in place of kVersion2. It covers the time until
  // reconvert() can reach the metastore.
  void set_in_doubt(bool is_in_doubt) { is_in_doubt_ = is_in_doubt; }
  bool is_in_doubt() const { return is_in_doubt_; }

 private:
  metastore::Store& store_;
  std::atomic<bool> writes_version2_ = false;
  std::atomic<bool> is_in_doubt_ = false;
};

}  // namespace vdisk::vdiskmap
