#pragma once

#include "metastore/frsm/links.h"
#include "metastore/frsm/table.h"

namespace vdisk::metastore::frsm {

// What the parts of one node's protocol share.
struct Context {
  Context(Peer own, const Tuning& given, const RangeStates& saved, Duration reading)
      : self(own),
        tuning(given),
        clocks(tuning, reading),
        links(self, tuning, clocks),
        table(tuning, counters, saved) {}
  Context(const Context&) = delete;

  const Peer self;
  const Tuning tuning;
  Clocks clocks;
  Counters counters;
  Links links;
  Table table;
  uint64_t keys_created = 0;
  size_t queued_bytes = 0;  // Of the requests that wait at all its ranges.
  bool wants_layout = false;
};

}  // namespace vdisk::metastore::frsm
