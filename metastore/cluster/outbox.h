// The queue of frames for one stream.
#pragma once

#include <deque>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore {

// Merges the waiting frames into as few as it can. While more than 16 MiB are waiting it drops new
// frames, which the protocol treats as any other loss.
class Outbox {
 public:
  void push(frsm::Frame frame);
  bool empty() const { return waiting_.empty(); }
  frsm::Frame pop();

 private:
  struct Waiting {
    frsm::Frame frame;
    size_t bytes = 0;
  };

  std::deque<Waiting> waiting_;
  size_t bytes_ = 0;
};

}  // namespace vdisk::metastore
