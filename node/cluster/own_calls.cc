#include "node/cluster/own_calls.h"

#include <optional>
#include <system_error>
#include <thread>

namespace vdisk::node {

using namespace std::chrono_literals;

struct OwnCalls::Outcome {
  Mutex mutex;
  CondVar arrived;
  std::optional<Result<std::string>> answer VDISK_GUARDED_BY(mutex);
};

// The caller that has taken an idle worker fills in the request, and then sets `outcome`.
// OwnCalls::mutex_ guards `outcome` and `has_ended`.
struct OwnCalls::Worker {
  uint8_t verb = 0;
  std::string head;
  std::string body;  // A copy, since the caller may give up.
  std::shared_ptr<Outcome> outcome;
  bool has_ended = false;
  CondVar woken;
  std::jthread thread;
};

class OwnCalls::InlineCall final : public Call {
 public:
  InlineCall(const OwnCalls& calls, const PeerRequest& request)
      : calls_(calls), verb_(request.verb), head_(request.head), body_(request.body) {}

  bool wait(std::chrono::microseconds /*patience*/) override { return true; }
  Result<std::string> finish() override {
    return calls_.handlers_.serve(calls_.self_, {verb_, head_, body_});
  }

 private:
  const OwnCalls& calls_;
  const uint8_t verb_;
  const std::string head_;
  const std::string_view body_;
};

class OwnCalls::WorkerCall final : public Call {
 public:
  WorkerCall(std::shared_ptr<Outcome> outcome, Clock::Time deadline)
      : outcome_(std::move(outcome)), deadline_(deadline) {}

  bool wait(std::chrono::microseconds patience) override {
    MutexLock lock(outcome_->mutex);
    return await(lock, Clock::system().now() + patience) || Clock::system().now() >= deadline_;
  }

  Result<std::string> finish() override {
    MutexLock lock(outcome_->mutex);
    await(lock, deadline_);
    std::optional<Result<std::string>>& answer = outcome_->answer;
    if (answer) return std::move(*answer);
    return fail(Code::kUnavailable, "a drive of this node does not answer in time");
  }

 private:
  bool await(MutexLock& lock, Clock::Time end) {
    return Clock::system().wait_until(
        outcome_->arrived, lock, std::min(end, deadline_),
        [&]() VDISK_REQUIRES(outcome_->mutex) { return outcome_->answer.has_value(); });
  }

  const std::shared_ptr<Outcome> outcome_;
  const Clock::Time deadline_;
};

OwnCalls::OwnCalls(NodeId self, const RpcHandlers& handlers) : self_(self), handlers_(handlers) {}

OwnCalls::~OwnCalls() { stop(); }

std::unique_ptr<Call> OwnCalls::start(const PeerRequest& request,
                                      std::chrono::milliseconds timeout) {
  Worker* const worker = request.uses_drive ? take_worker() : nullptr;
  if (worker == nullptr) return std::make_unique<InlineCall>(*this, request);
  worker->verb = request.verb;
  worker->head = request.head;
  worker->body = request.body;
  auto outcome = std::make_shared<Outcome>();
  const MutexLock lock(mutex_);
  worker->outcome = outcome;
  worker->woken.notify_one();
  return std::make_unique<WorkerCall>(std::move(outcome), Clock::system().now() + timeout);
}

OwnCalls::Worker* OwnCalls::take_worker() {
  constexpr size_t kMostWorkers = 1024;
  const MutexLock lock(mutex_);
  if (is_stopped_) return nullptr;
  if (!idle_.empty()) {
    Worker* const worker = idle_.back();
    idle_.pop_back();
    return worker;
  }
  std::erase_if(workers_, [](const Worker& worker) { return worker.has_ended; });
  if (workers_.size() >= kMostWorkers) return nullptr;
  Worker& worker = workers_.emplace_back();
  try {
    worker.thread = std::jthread([this, &worker] { work(worker); });
  } catch (const std::system_error&) {
    workers_.pop_back();
    return nullptr;
  }
  return &worker;
}

void OwnCalls::work(Worker& worker) {
  constexpr auto kLongestRest = 10s;
  const auto has_news = [&]() VDISK_REQUIRES(mutex_) {
    return worker.outcome || (is_stopped_ && std::ranges::count(idle_, &worker) > 0);
  };
  for (MutexLock lock(mutex_); !worker.has_ended;) {
    Clock::system().wait_for(worker.woken, lock, kLongestRest, has_news);
    const std::shared_ptr<Outcome> outcome = std::exchange(worker.outcome, nullptr);
    if (!outcome) {
      worker.has_ended = std::erase(idle_, &worker) > 0;
      continue;
    }
    lock.unlock();
    auto answer = handlers_.serve(self_, {worker.verb, worker.head, worker.body});
    // It is idle before its caller goes on, so that the caller's next call needs no new thread.
    lock.lock();
    idle_.push_back(&worker);
    lock.unlock();
    {
      const MutexLock answering(outcome->mutex);
      outcome->answer = std::move(answer);
    }
    outcome->arrived.notify_one();
    lock.lock();
  }
}

void OwnCalls::stop() {
  std::list<Worker> ending;  // They are joined after the lock is released.
  const MutexLock lock(mutex_);
  is_stopped_ = true;
  ending.swap(workers_);
  for (Worker& worker : ending) worker.woken.notify_one();
}

}  // namespace vdisk::node
