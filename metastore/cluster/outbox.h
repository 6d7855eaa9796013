#pragma once

#include <deque>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore {

// The frames that wait for one stream, joined into as few as they can be. When the stream takes
// nothing, frames are lost.
class Outbox {
 public:
  void push(frsm::Frame frame);
  bool empty() const { return waiting_.empty(); }
  frsm::Frame pop();

 private:
  struct Waiting {
    frsm::Frame frame;
    size_t weight = 0;
  };

  std::deque<Waiting> waiting_;
  size_t weight_ = 0;
};

}  // namespace vdisk::metastore
