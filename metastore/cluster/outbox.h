#pragma once

#include <atomic>
#include <functional>

#include "base/work_queue.h"
#include "metastore/frsm/messages.h"

namespace vdisk::metastore {

// The frames on their way to one node, which a thread of its own joins into as few packets as it
// can. Posting never waits: when the node takes nothing, frames are lost.
class Outbox {
 public:
  Outbox(StoreId cluster, std::function<void(std::string packet)> send);

  // From one thread at a time.
  void post(frsm::Frame frame);

 private:
  struct Posted {
    frsm::Frame frame;
    size_t weight = 0;
  };

  void send_all(std::vector<Posted>& posted);

  const StoreId cluster_;
  const std::function<void(std::string)> send_;
  std::atomic<size_t> waiting_ = 0;
  WorkQueue<Posted> queue_;
};

}  // namespace vdisk::metastore
