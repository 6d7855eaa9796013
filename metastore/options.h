#pragma once

#include <cstddef>
#include <string>

#include "base/bytes.h"

namespace vdisk::metastore {

struct Options {
  bool create = false;
  size_t cache_bytes = 16 * kMiB;
  size_t memtable_bytes = 16 * kMiB;  // There are at most two.
  std::string reserve_path = {};      // See Reserve.
};

}  // namespace vdisk::metastore
