#include "blockdev/io/view.h"

namespace vdisk::blockdev {

// Tells install() when the last ReadPlan that has a root is gone.
struct View::RootUse {
  explicit RootUse(vdiskmap::MapRoot used) : root(used) {}

  const vdiskmap::MapRoot root;
  Mutex mutex;
  CondVar ended;
  bool has_ended VDISK_GUARDED_BY(mutex) = false;
};

View::View(const Clock& clock, uint64_t size, vdiskmap::MapRoot root, Overlay replayed)
    : clock_(clock), size_(size), active_(std::move(replayed)) {
  set_root_locked(root);
}

void View::set_root_locked(vdiskmap::MapRoot root) {
  root_use_ = std::make_shared<RootUse>(root);
  root_ = RootInUse(&root_use_->root, [use = root_use_](const vdiskmap::MapRoot* /*root*/) {
    const MutexLock lock(use->mutex);
    use->has_ended = true;
    use->ended.notify_all();
  });
}

uint64_t View::size() {
  const MutexLock lock(mutex_);
  return size_;
}

Result<ReadPlan> View::plan(uint64_t offset, uint64_t length, size_t max_pieces) {
  const MutexLock lock(mutex_);
  VDISK_TRY(check_range(offset, length, size_));
  ReadPlan plan{block_at(offset), block_from(offset + length), {}, root_};
  if (plan.from == plan.to) return plan;

  bool has_capacity = true;
  BlockNo done = plan.from;
  const auto add = [&](const Piece& piece) {
    plan.recent.push_back(piece);
    done = piece.end();
    return has_capacity = plan.recent.size() < max_pieces;
  };
  const auto add_frozen_before = [&](BlockNo end) {
    mutex_.assume_held();
    if (has_capacity && frozen_ && done < end) frozen_->visit(done, end, add);
    return has_capacity;
  };
  active_.visit(plan.from, plan.to,
                [&](const Piece& piece) { return add_frozen_before(piece.first) && add(piece); });
  if (!add_frozen_before(plan.to)) plan.to = done;
  return plan;
}

void View::apply(GroupId group, RecordNo first, std::span<const extentstore::RecordLabel> labels) {
  const MutexLock lock(mutex_);
  active_.put_records(group, first, labels);
}

std::shared_ptr<const Overlay> View::freeze() {
  const MutexLock lock(mutex_);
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
  MutexLock lock(mutex_);
  const std::shared_ptr<RootUse> old = root_use_;
  size_ = size;
  frozen_.reset();
  set_root_locked(root);
  lock.unlock();

  MutexLock waiting(old->mutex);
  return clock_.wait_for(old->ended, waiting, GuardRegistry::kReadPatience, [&] {
    old->mutex.assume_held();
    return old->has_ended;
  });
}

}  // namespace vdisk::blockdev
