#include "blockdev/cluster/router.h"

#include <shared_mutex>

#include "blockdev/cluster/remote_disk.h"

namespace vdisk::blockdev {

using namespace std::chrono_literals;
using vdiskmap::DiskId;
using vdiskmap::DiskRecord;

// Where one disk's requests go, for all of its attachments on this node.
class Router::Route {
 public:
  // What an attachment relies on.
  struct Era {
    uint64_t losses = 0;
    uint64_t rollbacks = 0;
  };

  Route(Router& router, OpenDisks& open, DiskId disk) : router_(router), open_(open), disk_(disk) {}
  Route(const Route&) = delete;

  // A client that has had the error and then left has ended a failed sync. The disk is closed
  // first, since that may note the failure again.
  ~Route() {
    handle_.reset();
    if (has_failed_change_ && !router_.is_interrupted_)
      router_.failed_syncs_.forget_reported(disk_);
  }

  // Takes the outcome of a write or flush, as the client gets it.
  Status reported(Status outcome) {
    if (has_failed_change_ != outcome.is(Code::kIo)) has_failed_change_ = outcome.is(Code::kIo);
    return outcome;
  }

  Era join(const DiskRecord& record) {
    change(
        [&] {
          if (local_ != nullptr && local_->epoch() < record.epoch) lose();
          if (record.rollbacks > rollbacks_) clear();
          rollbacks_ = std::max(rollbacks_, record.rollbacks);
          size_ = record.content.size;
        },
        [&] {
          return (local_ != nullptr && local_->epoch() < record.epoch) ||
                 record.rollbacks > rollbacks_ || size_ != record.content.size;
        });
    const std::shared_lock lock = enter();
    return {losses_, record.rollbacks};
  }

  uint64_t size() {
    const std::shared_lock lock = enter();
    return local_ != nullptr ? local_->size() : remote_ ? remote_->size() : size_;
  }

  template <typename Use>
  auto use(Era era, const Use& action) -> std::invoke_result_t<Use, Device&> {
    std::optional<std::chrono::microseconds> deadline;
    while (true) {
      std::shared_lock lock = enter();
      if (era.losses != losses_ || era.rollbacks != rollbacks_) {
        return fail(Code::kFenced,
                    "the disk was deleted, rolled back or taken over; attach it again");
      }
      const uint64_t seen = changes_;
      Device* const device = local_ != nullptr ? static_cast<Device*>(local_) : remote_.get();
      const bool should_move =
          remote_ && remote_->should_move() && router_.clock_.since_boot() >= stay_until_.load();
      Status trouble;
      if (device != nullptr && !should_move) {
        if (local_ != nullptr) local_->count_own_request();
        auto done = action(*device);
        if (done || !(may_pass(done.error()) || done.is(Code::kFenced))) return done;
        trouble = Failure(std::move(done.error()));
      }
      lock.unlock();

      if (router_.is_interrupted_) return fail(Code::kUnavailable, "this node is stopping");
      if (should_move) {
        // If it does not come, forwarding goes on.
        if (!reroute(seen, {}, Takeover::kAskOnce)) stay_until_ = router_.clock_.since_boot() + 10s;
        continue;
      }
      if (!deadline) deadline = router_.clock_.since_boot() + router_.patience_;
      const Status changed = reroute(seen, trouble, Takeover::kIfUnused);
      if (!changed) trouble = changed;
      if (trouble || trouble.is(Code::kFenced)) continue;
      if (!may_pass(trouble.error())) return Failure(trouble.error());
      if (router_.clock_.since_boot() >= *deadline) {
        return fail(Code::kIo, "{}", trouble.error().message);
      }
      router_.clock_.sleep(trouble.is(Code::kConflict) || trouble.is(Code::kBusy) ? 2ms : 25ms);
    }
  }

  void let_go() {
    change([&] { local_->health().is(Code::kFenced) ? lose() : clear(); },
           [&] { return local_ != nullptr; });
  }

  void let_go_if_lost() {
    change([&] { lose(); },
           [&] { return local_ != nullptr && local_->health().is(Code::kFenced); });
  }

 private:
  static bool may_pass(const Error& error) {
    return error.code == Code::kUnavailable || error.code == Code::kUnknownOutcome ||
           error.code == Code::kConflict || error.code == Code::kBusy;
  }

  // With the gate, a change does not wait for ever behind requests that keep coming.
  std::shared_lock<std::shared_mutex> enter() {
    if (wants_change_ > 0) const std::lock_guard gate(gate_);
    return std::shared_lock(mutex_);
  }

  void change(const std::function<void()>& make, const std::function<bool()>& is_needed) {
    if (const std::shared_lock lock(mutex_); !is_needed()) return;
    // A write that is under way may be waiting for gc, and gc for whoever wants this change.
    const GarbageBudget::Exemption exemption(router_.budget_);
    ++wants_change_;
    const std::lock_guard gate(gate_);
    const std::lock_guard lock(mutex_);
    if (is_needed()) make();
    --wants_change_;
  }

  void clear() {
    ++changes_;
    size_ = local_ != nullptr ? local_->size() : remote_ ? remote_->size() : size_;
    local_ = nullptr;
    handle_.reset();
    remote_.reset();
  }

  void lose() {
    ++losses_;
    clear();
  }

  // The disk is looked for with no lock that a hand-over needs, since it may wait for one.
  Status reroute(uint64_t seen, const Status& trouble, Takeover takeover) {
    const std::lock_guard rerouting(rerouting_);
    Status health;
    if (const std::shared_lock lock = enter(); changes_ != seen) {
      return {};
    } else if (local_ != nullptr) {
      // A group that was sealed short may be all that it has seen of being fenced.
      health = trouble.is(Code::kFenced) ? trouble : local_->health();
      if (health.is(Code::kConflict)) {
        Status owned = local_->lease().renew();
        if (!owned && !owned.is(Code::kFenced)) return owned;
        if (!owned) health = std::move(owned);
      }
      if (health) return {};
    }
    change([&] { health.is(Code::kFenced) ? lose() : clear(); }, [&] { return changes_ == seen; });
    if (health.is(Code::kFenced)) return {};
    return find_owner(takeover);
  }

  Status find_owner(Takeover takeover) {
    auto found = router_.locator_.locate(disk_, takeover);
    if (found.is(Code::kNotFound) || (found && found->record.name.empty())) {
      change([&] { lose(); }, [] { return true; });
      return {};
    }
    if (!found) return Failure(found.error());
    const DiskRecord& record = found->record;
    std::unique_ptr<RemoteDisk> remote;
    std::unique_ptr<OpenDisks::Handle> handle;
    Disk* local = nullptr;
    if (found->is_in_use && takeover == Takeover::kIfUnused) {
      remote = std::make_unique<RemoteDisk>(router_.directory_.peers(), record, next_session());
    } else {
      handle = std::make_unique<OpenDisks::Handle>(open_, disk_);
      local = VDISK_TRY(handle->disk(takeover));
      // What is left of it from before has yet to be closed.
      if (!local->health()) return fail(Code::kUnavailable, "the disk is being opened again");
    }
    change(
        [&] {
          clear();
          rollbacks_ =
              std::max(rollbacks_, local != nullptr ? local->rollbacks() : record.rollbacks);
          remote_ = std::move(remote);
          handle_ = std::move(handle);
          local_ = local;
        },
        [] { return true; });
    return {};
  }

  uint64_t next_session() {
    const auto members = router_.directory_.peers().members();
    const auto self = std::ranges::find(*members, router_.directory_.self(), &PeerState::id);
    return (self != members->end() ? self->life : 0) << 32 | ++router_.sessions_;
  }

  Router& router_;
  OpenDisks& open_;
  const DiskId disk_;
  std::mutex rerouting_;
  std::mutex gate_;
  std::atomic<int> wants_change_ = 0;
  std::atomic<bool> has_failed_change_ = false;  // The latest write or flush gave an I/O error.
  std::atomic<std::chrono::microseconds> stay_until_ = {};
  std::shared_mutex mutex_;
  uint64_t changes_ = 0;
  uint64_t losses_ = 0;
  uint64_t rollbacks_ = 0;
  uint64_t size_ = 0;
  std::unique_ptr<OpenDisks::Handle> handle_;
  Disk* local_ = nullptr;
  std::unique_ptr<RemoteDisk> remote_;
};

class Router::RoutedDevice final : public Device {
 public:
  RoutedDevice(std::shared_ptr<Route> route, const DiskRecord& record)
      : route_(std::move(route)), era_(route_->join(record)) {}

  uint64_t size() override { return route_->size(); }
  bool read_only() override { return false; }
  Status read(uint64_t offset, std::span<char> buffer) override {
    return route_->use(era_, [&](Device& disk) { return disk.read(offset, buffer); });
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return route_->reported(
        route_->use(era_, [&](Device& disk) { return disk.write(offset, bytes); }));
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return route_->reported(
        route_->use(era_, [&](Device& disk) { return disk.zero(offset, length); }));
  }
  Status flush() override {
    return route_->reported(route_->use(era_, [](Device& disk) { return disk.flush(); }));
  }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    return route_->use(era_, [&](Device& disk) { return disk.ranges(offset, length); });
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    return route_->use(era_, [&](Device& disk) { return disk.prefetch(offset, length); });
  }

 private:
  const std::shared_ptr<Route> route_;
  const Route::Era era_;
};

std::shared_ptr<Router::Route> Router::find(DiskId disk) {
  const std::lock_guard lock(mutex_);
  const auto found = routes_.find(disk);
  return found == routes_.end() ? nullptr : found->second.lock();
}

std::unique_ptr<Device> Router::attach(OpenDisks& open, const DiskRecord& disk) {
  std::unique_lock lock(mutex_);
  std::shared_ptr<Route> route = routes_[disk.id].lock();
  if (!route) routes_[disk.id] = route = std::make_shared<Route>(*this, open, disk.id);
  lock.unlock();
  return std::make_unique<RoutedDevice>(std::move(route), disk);
}

void Router::let_go(DiskId disk) {
  if (const auto route = find(disk)) route->let_go();
}

void Router::tend() {
  std::vector<std::shared_ptr<Route>> routes;
  {
    const std::lock_guard lock(mutex_);
    std::erase_if(routes_, [](const auto& entry) { return entry.second.expired(); });
    for (const auto& [disk, route] : routes_) routes.push_back(route.lock());
  }
  for (const auto& route : routes) {
    if (route) route->let_go_if_lost();
  }
}

}  // namespace vdisk::blockdev
