#include "metastore/cluster/outbox.h"

#include "metastore/frsm/links.h"

namespace vdisk::metastore {

void Outbox::push(frsm::Frame frame) {
  constexpr size_t kMostWaiting = 16 * kMiB;
  if (weight_ > kMostWaiting) return;
  size_t weight = 0;
  for (const frsm::Message& message : frame.messages) weight += frsm::weight(message);
  weight_ += weight;
  if (waiting_.empty() || waiting_.back().frame.to != frame.to ||
      waiting_.back().weight + weight > frsm::Links::kFullFrame) {
    waiting_.push_back({std::move(frame), weight});
    return;
  }
  Waiting& last = waiting_.back();
  std::ranges::move(frame.messages, std::back_inserter(last.frame.messages));
  frame.messages = std::move(last.frame.messages);
  last = {std::move(frame), last.weight + weight};
}

frsm::Frame Outbox::pop() {
  Waiting first = std::move(waiting_.front());
  waiting_.pop_front();
  weight_ -= first.weight;
  return std::move(first.frame);
}

}  // namespace vdisk::metastore
