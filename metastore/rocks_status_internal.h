// Converts errors between vdisk and RocksDB, in both directions. An error of the file system goes
// into RocksDB through to_rocks(), and comes out again through failure_of().
#pragma once

#include <rocksdb/io_status.h>

#include <utility>

#include "base/result.h"

namespace vdisk::metastore {

// The code is kCorrupt, kNoSpace, kExhausted, or else kIo.
Failure failure_of(const rocksdb::Status& status);

rocksdb::IOStatus io_status_of(const Error& error);

template <typename T>
rocksdb::IOStatus to_rocks(const Result<T>& result) {
  return result ? rocksdb::IOStatus::OK() : io_status_of(result.error());
}

// On success, this form also moves the value into `out`.
template <typename T>
rocksdb::IOStatus to_rocks(Result<T> result, T* out) {
  if (result) *out = std::move(*result);
  return to_rocks(result);
}

}  // namespace vdisk::metastore
