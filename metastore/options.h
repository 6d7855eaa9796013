// How a node's metadata database is opened, on one machine or in a cluster.
#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "base/bytes.h"
#include "base/clock.h"

namespace vdisk::metastore {

class HistoryMarks;

struct Options {
  bool create = false;  // Creates the database if it is absent, and skips the check for a lost log.
  size_t cache_bytes = 16 * kMiB;     // RocksDB's block cache.
  size_t memtable_bytes = 16 * kMiB;  // The size of one memtable. There are at most two.
  std::string reserve_path = {};      // The file of the Reserve, or empty for no reserve.
  // Without marks, a rollback of the database's whole folder goes unnoticed here.
  std::shared_ptr<HistoryMarks> marks = {};
  const Clock* clock = &Clock::system();  // Never null. It must outlive the database.
  // How many tables keep a descriptor between reads. With zero, that follows from the process's
  // limit on open files.
  size_t open_tables = 0;
};

}  // namespace vdisk::metastore
