#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "base/bytes.h"

namespace vdisk::metastore {

class HistoryMarks;

struct Options {
  bool create = false;
  size_t cache_bytes = 16 * kMiB;
  size_t memtable_bytes = 16 * kMiB;         // There are at most two.
  std::string reserve_path = {};             // See Reserve.
  std::shared_ptr<HistoryMarks> marks = {};  // Without them, it has only its own folder to go by.
};

}  // namespace vdisk::metastore
