#include "metastore/cluster/outbox.h"

#include "metastore/frsm/links.h"
#include "metastore/frsm/wire.h"

namespace vdisk::metastore {

Outbox::Outbox(StoreId cluster, std::function<void(std::string)> send)
    : cluster_(cluster),
      send_(std::move(send)),
      queue_([this](std::vector<Posted>& posted) { send_all(posted); }) {}

void Outbox::post(frsm::Frame frame) {
  constexpr size_t kMostWaiting = 16 * kMiB;
  if (waiting_ > kMostWaiting) return;
  size_t weight = 0;
  for (const frsm::Message& message : frame.messages) weight += frsm::weight(message);
  waiting_ += weight;
  queue_.push({std::move(frame), weight});
}

void Outbox::send_all(std::vector<Posted>& posted) {
  for (auto next = posted.begin(); next != posted.end();) {
    auto [frame, weight] = std::move(*next++);
    for (; next != posted.end() && next->frame.to == frame.to &&
           weight + next->weight <= frsm::Links::kFullFrame;
         ++next) {
      std::ranges::move(next->frame.messages, std::back_inserter(frame.messages));
      next->frame.messages = std::move(frame.messages);
      frame = std::move(next->frame);
      weight += next->weight;
    }
    send_(frsm::encode_frame(cluster_, frame));
    waiting_ -= weight;
  }
}

}  // namespace vdisk::metastore
