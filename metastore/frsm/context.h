// The state that all parts of one node's Engine share.
#pragma once

#include "metastore/frsm/ordered_channels.h"
#include "metastore/frsm/table.h"

namespace vdisk::metastore::frsm {

struct Context {
  Context(Peer own, const Tuning& given, const RangeStates& saved, Duration reading)
      : self(own),
        tuning(given),
        clocks(tuning, reading),
        channels(self, tuning, clocks),
        table(tuning, counters, saved) {}
  Context(const Context&) = delete;

  const Peer self;
  const Tuning tuning;
  Clocks clocks;
  Counters counters;
  OrderedChannels channels;
  Table table;
  uint64_t keys_created = 0;  // Counts in the low bits of new keys' epochs.
  size_t queued_bytes = 0;    // The size of the requests that wait in all of this node's Proposers.
  bool wants_layout = false;  // Becomes Actions::wants_layout.
};

}  // namespace vdisk::metastore::frsm
