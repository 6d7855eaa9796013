#include "metastore/cluster/driver.h"

#include <ctime>

namespace vdisk::metastore {
namespace {

const frsm::Engine::Start& at(frsm::Engine::Start& start, frsm::Duration clock) {
  start.clock = clock;
  return start;
}

void complete(frsm::Table& table, uint64_t id, frsm::StatePtr state) {
  table.on_key(id, std::move(state));
}
void complete(frsm::Table& table, uint64_t id, frsm::Page page) {
  table.on_page(id, std::move(page));
}

}  // namespace

// Unlike the monotonic clock, this one goes on while the machine is suspended.
frsm::Duration Driver::now() {
  timespec time{};
  ::clock_gettime(CLOCK_BOOTTIME, &time);
  return std::chrono::seconds(time.tv_sec) + frsm::Duration(time.tv_nsec / 1000);
}

Driver::Driver(frsm::Engine::Start start, ReplicaDb* db, const Tls& tls, Log log,
               std::function<void()> wants_layout)
    : db_(db),
      log_(std::move(log)),
      wants_layout_(std::move(wants_layout)),
      engine_(at(start, now())),
      transport_(start.layout.cluster, start.self.node, tls,
                 [this](frsm::Frame frame) {
                   step([&](frsm::Engine& engine) { engine.receive(std::move(frame)); });
                 }),
      commits_([this](auto& commits) { commit(commits); }),
      key_reads_([this](auto& reads) { read(reads); }),
      page_reads_([this](auto& reads) { read(reads); }) {
  transport_.set_members(start.layout.members);
  ticker_.emplace(std::chrono::duration_cast<std::chrono::milliseconds>(start.tuning.tick),
                  [this] { step([](frsm::Engine& engine) { engine.tick(); }); });
}

Driver::~Driver() {
  ticker_.reset();
  transport_.set_members({});
  commits_.stop();
  key_reads_.stop();
  page_reads_.stop();
}

void Driver::set_layout(const frsm::Layout& layout) {
  transport_.set_members(layout.members);
  step([&](frsm::Engine& engine) { engine.set_layout(layout); });
}

void Driver::act() {
  frsm::Actions actions = engine_.take_actions();
  for (frsm::Frame& frame : actions.frames) transport_.post(std::move(frame));
  if (actions.wants_layout) wants_layout_();
  if (!replica_health_) return;
  if (actions.commit) commits_.push(std::move(*actions.commit));
  for (frsm::KeyRead& read : actions.key_reads) key_reads_.push(std::move(read));
  for (frsm::PageRead& read : actions.page_reads) page_reads_.push(std::move(read));
}

void Driver::commit(std::vector<frsm::Commit>& commits) {
  if (const Status committed = db_->commit(commits.front()); !committed) {
    retire(committed.error());
  } else {
    step([](frsm::Engine& engine) { engine.table().on_committed(); });
  }
}

// Each is handed over by itself, so that none waits for those that came after it.
template <typename Read>
void Driver::read(std::vector<Read>& reads) {
  for (const Read& one : reads) {
    auto found = db_->read(one);
    if (!found) {
      retire(found.error());
      return;
    }
    step([&](frsm::Engine& engine) { complete(engine.table(), one.id, std::move(*found)); });
  }
}

void Driver::retire(const Error& cause) {
  step([&](frsm::Engine& engine) {
    if (!replica_health_) return;
    replica_health_ = fail_in("this node no longer holds metadata", cause);
    log_(replica_health_.error().message);
    engine.retire();
  });
  wants_layout_();
}

Status Driver::replica_health() {
  const std::lock_guard lock(mutex_);
  return replica_health_;
}

}  // namespace vdisk::metastore
