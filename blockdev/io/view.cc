#include "blockdev/io/view.h"

namespace vdisk::blockdev {
namespace {

struct Pin {
  explicit Pin(vdiskmap::MapRoot pinned) : root(pinned) {}
  Pin(const Pin&) = delete;
  ~Pin() { released.set_value(); }

  vdiskmap::MapRoot root;
  std::promise<void> released;
};

}  // namespace

View::View(uint64_t size, vdiskmap::MapRoot root, Overlay replayed)
    : size_(size), active_(std::move(replayed)) {
  pin(root);
}

void View::pin(vdiskmap::MapRoot root) {
  const auto made = std::make_shared<Pin>(root);
  root_unpinned_ = made->released.get_future();
  root_ = PinnedRoot(made, &made->root);
}

uint64_t View::size() {
  const std::lock_guard lock(mutex_);
  return size_;
}

Result<ReadPlan> View::plan(uint64_t offset, uint64_t length, size_t max_pieces) {
  const std::lock_guard lock(mutex_);
  VDISK_TRY(check_range(offset, length, size_));
  ReadPlan plan{block_at(offset), block_from(offset + length), {}, root_};
  if (plan.from == plan.to) return plan;

  bool room = true;
  BlockNo done = plan.from;
  const auto add = [&](const Piece& piece) {
    plan.recent.push_back(piece);
    done = piece.end();
    return room = plan.recent.size() < max_pieces;
  };
  const auto add_frozen_before = [&](BlockNo end) {
    if (room && frozen_ && done < end) frozen_->visit(done, end, add);
    return room;
  };
  active_.visit(plan.from, plan.to,
                [&](const Piece& piece) { return add_frozen_before(piece.first) && add(piece); });
  if (!add_frozen_before(plan.to)) plan.to = done;
  return plan;
}

void View::apply(GroupId group, RecordNo first, std::span<const extentstore::RecordLabel> labels) {
  const std::lock_guard lock(mutex_);
  active_.put_records(group, first, labels);
}

std::shared_ptr<const Overlay> View::freeze() {
  const std::lock_guard lock(mutex_);
  Overlay changes = std::exchange(active_, {});
  if (frozen_) {
    Overlay merged = *frozen_;
    merged.put_all(changes);
    changes = std::move(merged);
  }
  frozen_ = std::make_shared<const Overlay>(std::move(changes));
  return frozen_;
}

bool View::install(uint64_t size, vdiskmap::MapRoot root) {
  std::unique_lock lock(mutex_);
  const std::future<void> old_root_unpinned = std::move(root_unpinned_);
  size_ = size;
  frozen_.reset();
  pin(root);
  lock.unlock();
  return old_root_unpinned.wait_for(Holds::kReadPatience) == std::future_status::ready;
}

}  // namespace vdisk::blockdev
