#include "metastore/cluster/outbox.h"

#include "metastore/frsm/ordered_channels.h"

namespace vdisk::metastore {

void Outbox::push(frsm::Frame frame) {
  constexpr size_t kMostWaiting = 16 * kMiB;
  if (bytes_ > kMostWaiting) return;
  size_t bytes = 0;
  for (const frsm::Message& message : frame.messages) bytes += frsm::estimated_size(message);
  bytes_ += bytes;
  if (waiting_.empty() || waiting_.back().frame.to != frame.to ||
      waiting_.back().bytes + bytes > frsm::OrderedChannels::kFullFrameBytes) {
    waiting_.push_back({std::move(frame), bytes});
    return;
  }
  Waiting& last = waiting_.back();
  std::ranges::move(frame.messages, std::back_inserter(last.frame.messages));
  frame.messages = std::move(last.frame.messages);
  last = {std::move(frame), last.bytes + bytes};
}

frsm::Frame Outbox::pop() {
  Waiting first = std::move(waiting_.front());
  waiting_.pop_front();
  bytes_ -= first.bytes;
  return std::move(first.frame);
}

}  // namespace vdisk::metastore
