#pragma once

#include <chrono>
#include <functional>
#include <string>
#include <vector>

#include "base/log.h"
#include "blockdev/io/options.h"
#include "metastore/options.h"
#include "vdiskmap/store_format.h"

namespace vdisk::node {

// How a store is opened. tunables.cc declares those of the fields that users can set.
struct Options {
  bool create = false;  // Whether to make the store if its folder is absent or empty.
  // The format of a store that is made. Only tests ask for another.
  vdiskmap::Format create_format = vdiskmap::Format::kVersion2;
  size_t map_cache_bytes = 64 * kMiB;
  // Whether to keep a file that is given up when the drive is full, so that deleting still works.
  bool keep_reserve = true;
  // Whether this process has the store only for a moment, as a command does. A cluster then gives
  // it no lasting duties.
  bool is_short_lived = true;
  std::string metrics_address;  // Where a server offers its metrics, if anywhere.
  // After how long a server lets go of a TCP client that has died.
  std::chrono::milliseconds client_timeout = std::chrono::seconds(120);
  metastore::Options metastore;
  blockdev::Options blockdev;
  Log log = [](std::string_view) {};
  // Why the front end cannot serve its clients just now, one line each, for status and the metrics.
  // It is called from any thread, and must not block.
  std::function<std::vector<std::string>()> front_end_problems = [] {
    return std::vector<std::string>();
  };
};

}  // namespace vdisk::node
