#include "metastore/cluster/driver.h"

#include <future>

namespace vdisk::metastore {
namespace {

const frsm::Engine::Start& with_clock_reading(frsm::Engine::Start& start, frsm::Duration clock) {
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

Driver::Driver(frsm::Engine::Start start, ReplicaDb* db, CopyCheck& check, const Tls& tls, Log log,
               Callbacks callbacks, const Clock& clock)
    : clock_(clock),
      db_(db),
      check_(check),
      log_(std::move(log)),
      callbacks_(std::move(callbacks)),
      engine_(with_clock_reading(start, clock_.since_boot())),
      transport_(
          start.layout.cluster, start.self.node, tls,
          [this](frsm::Frame frame) { receive(std::move(frame)); }, clock),
      commits_([this](auto& commits) { commit(commits); }),
      key_reads_([this](auto& reads) { read(reads); }),
      page_reads_([this](auto& reads) { read(reads); }) {
  transport_.set_members(start.layout.members);
  thread_ = std::thread([this, tick = start.tuning.tick] { run(tick); });
}

Driver::~Driver() {
  post([this](frsm::Engine&) { is_stopped_ = true; });
  thread_.join();
}

void Driver::post(Event event) {
  MutexLock lock(mutex_);
  inbox_.push_back(std::move(event));
  if (!std::exchange(is_asleep_, false)) return;
  lock.unlock();
  transport_.hub().wake();
}

void Driver::step(const Event& event) {
  const auto done = std::make_shared<std::promise<void>>();
  post([&event, done](frsm::Engine& engine) {
    event(engine);
    done->set_value();
  });
  done->get_future().wait();
}

void Driver::set_layout(const frsm::Layout& layout) {
  step([&](frsm::Engine& engine) {
    engine.set_layout(layout);
    transport_.set_members(engine.layout().members);
  });
}

void Driver::run(frsm::Duration tick) {
  std::vector<Event> events;
  for (frsm::Duration tick_at = clock_.since_boot(); !is_stopped_; events.clear()) {
    MutexLock lock(mutex_);
    const bool may_sleep = is_asleep_ = inbox_.empty();
    lock.unlock();
    transport_.hub().poll(may_sleep ? tick_at - clock_.since_boot() : frsm::Duration());
    lock.lock();
    is_asleep_ = false;
    events.swap(inbox_);
    lock.unlock();

    const frsm::Duration time = clock_.since_boot();
    engine_.set_clock(time);
    for (const Event& event : events) event(engine_);
    if (time >= tick_at) {
      tick_at = time + tick;
      engine_.tick();
      check_.tick(engine_.layout(), time, notices_);
    }
    act();
  }
}

void Driver::receive(frsm::Frame frame) {
  const CopyCheck::State before = check_.state();
  if (CopyCheck::is_notice(frame)) {
    const bool is_first = !check_.has_answered(frame.from.node);
    check_.receive(frame, engine_.layout(), clock_.since_boot(), notices_);
    if (check_.state() != before || (before == CopyCheck::State::kChecking && is_first))
      callbacks_.wants_layout();
  } else if (before == CopyCheck::State::kCurrent) {
    engine_.set_clock(clock_.since_boot());
    engine_.receive(std::move(frame));
  }
}

void Driver::act() {
  frsm::Actions actions = engine_.take_actions();
  const bool is_current = check_.state() == CopyCheck::State::kCurrent;
  if (actions.wants_layout) callbacks_.wants_layout();
  if (actions.commit) next_commit_ = std::move(actions.commit);
  if (replica_health()) {
    if (next_commit_ && is_current) {
      commits_.push(std::move(*next_commit_));
      next_commit_.reset();
    }
    for (frsm::KeyRead& read : actions.key_reads) key_reads_.push(std::move(read));
    for (frsm::PageRead& read : actions.page_reads) page_reads_.push(std::move(read));
  }
  for (frsm::Frame& notice : std::exchange(notices_, {})) transport_.post(std::move(notice));
  if (is_current) {
    for (frsm::Frame& frame : actions.frames) transport_.post(std::move(frame));
  }
  transport_.flush();
}

template <typename Call>
auto Driver::retry_during_shortage(const Call& call) {
  for (bool has_told = false;; clock_.sleep(std::chrono::milliseconds(100))) {
    auto result = call();
    if (result || !is_shortage(result.error().code) || is_stopped_) return result;
    if (!std::exchange(has_told, true))
      log_("this node holds no new metadata for now: " + result.error().message);
  }
}

void Driver::commit(std::vector<frsm::Commit>& commits) {
  const auto count =
      retry_during_shortage([&] { return db_->commit(commits.front(), check_.heard()); });
  if (!count) {
    stop_voting(count.error());
    return;
  }
  check_.note_commits(*count);
  post([](frsm::Engine& engine) { engine.table().on_committed(); });
  callbacks_.has_committed();
}

// Each result is posted at once, so that it does not wait for the reads behind it.
template <typename Read>
void Driver::read(std::vector<Read>& reads) {
  for (const Read& one : reads) {
    auto found = retry_during_shortage([&] { return db_->read(one); });
    if (!found) {
      stop_voting(found.error());
      return;
    }
    post([id = one.id, found = std::move(*found)](frsm::Engine& engine) mutable {
      complete(engine.table(), id, std::move(found));
    });
  }
}

void Driver::stop_voting(const Error& cause) {
  const Failure failure = fail_in("this node no longer holds metadata", cause);
  {
    const MutexLock lock(mutex_);
    if (!replica_health_) return;
    replica_health_ = failure;
  }
  log_(failure.value().message);
  post([this](frsm::Engine& engine) {
    engine.stop_voting();
    callbacks_.wants_layout();
  });
}

Status Driver::replica_health() {
  const MutexLock lock(mutex_);
  return replica_health_;
}

}  // namespace vdisk::metastore
