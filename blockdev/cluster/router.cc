#include "blockdev/cluster/router.h"

#include "blockdev/cluster/remote_disk.h"

namespace vdisk::blockdev {

using namespace std::chrono_literals;
using vdiskmap::DiskId;
using vdiskmap::DiskRecord;

// Where one disk's requests go, for all of its attachments on this node: to the open Disk, to a
// RemoteDisk, or nowhere until the next request has looked for the owner.
class Router::Route {
 public:
  // The counts when an attachment began. The attachment is fenced once either has changed.
  struct FenceCounts {
    uint64_t losses = 0;  // How often this node has lost the disk, or found it deleted.
    uint64_t attachment_resets = 0;
  };

  Route(Router& router, OpenDisks& open, DiskId disk) : router_(router), open_(open), disk_(disk) {}
  Route(const Route&) = delete;

  // A failed sync is forgotten once a client has been told of it and has then detached. The disk is
  // closed first, since closing it may note the failure again.
  ~Route() {
    handle_.reset();
    if (has_failed_change_ && !router_.is_interrupted_)
      router_.failed_syncs_.forget_reported(disk_);
  }

  // Notes the outcome of a write, zero or flush that the client is about to get, and returns it.
  Status reported(Status outcome) {
    if (has_failed_change_ != outcome.is(Code::kIo)) has_failed_change_ = outcome.is(Code::kIo);
    return outcome;
  }

  // Adds an attachment. `record` has just been read, and may show that the route is out of date.
  FenceCounts join(const DiskRecord& record) {
    change(
        [&]() VDISK_REQUIRES(mutex_) {
          if (local_ != nullptr && local_->epoch() < record.epoch) lose();
          if (record.attachment_resets > attachment_resets_) clear();
          attachment_resets_ = std::max(attachment_resets_, record.attachment_resets);
          size_ = record.content.size;
        },
        [&]() VDISK_REQUIRES_SHARED(mutex_) {
          return (local_ != nullptr && local_->epoch() < record.epoch) ||
                 record.attachment_resets > attachment_resets_ || size_ != record.content.size;
        });
    yield_to_changes();
    const ReaderLock lock(mutex_);
    return {losses_, record.attachment_resets};
  }

  uint64_t size() {
    yield_to_changes();
    const ReaderLock lock(mutex_);
    return local_ != nullptr ? local_->size() : remote_ ? remote_->size() : size_;
  }

  // Runs one request where the disk is. After a transient failure, such as the owner's death, it
  // looks for the disk again and repeats the request.
  template <typename Use>
  auto use(FenceCounts attached_at, const Use& action) -> std::invoke_result_t<Use, Device&> {
    std::optional<std::chrono::microseconds> deadline;
    while (true) {
      yield_to_changes();
      ReaderLock lock(mutex_);
      if (attached_at.losses != losses_ || attached_at.attachment_resets != attachment_resets_) {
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
        if (done || !(is_transient(done.error()) || done.is(Code::kFenced))) return done;
        trouble = Failure(std::move(done.error()));
      }
      lock.unlock();

      if (router_.is_interrupted_) return fail(Code::kUnavailable, "this node is stopping");
      if (should_move) {
        // If the owner does not hand the disk over, this node goes on forwarding for a while.
        if (!reroute(seen, {}, Takeover::kAskOnce)) stay_until_ = router_.clock_.since_boot() + 10s;
        continue;
      }
      if (!deadline) deadline = router_.clock_.since_boot() + router_.patience_;
      const Status changed = reroute(seen, trouble, Takeover::kIfPresumedDead);
      if (!changed) trouble = changed;
      if (trouble || trouble.is(Code::kFenced)) continue;
      if (!is_transient(trouble.error())) return Failure(trouble.error());
      if (router_.clock_.since_boot() >= *deadline) {
        return fail(Code::kIo, "{}", trouble.error().message);
      }
      router_.clock_.sleep(trouble.is(Code::kConflict) || trouble.is(Code::kBusy) ? 2ms : 25ms);
    }
  }

  void drop_handle() {
    change([&]() VDISK_REQUIRES(mutex_) { local_->health().is(Code::kFenced) ? lose() : clear(); },
           [&]() VDISK_REQUIRES_SHARED(mutex_) { return local_ != nullptr; });
  }

  void drop_handle_if_lost() {
    change([&]() VDISK_REQUIRES(mutex_) { lose(); },
           [&]() VDISK_REQUIRES_SHARED(mutex_) {
             return local_ != nullptr && local_->health().is(Code::kFenced);
           });
  }

 private:
  static bool is_transient(const Error& error) {
    return error.code == Code::kUnavailable || error.code == Code::kUnknownOutcome ||
           error.code == Code::kConflict || error.code == Code::kBusy;
  }

  // Called before taking mutex_ as a reader. It queues behind a waiting change, which a steady
  // stream of requests would otherwise starve.
  void yield_to_changes() {
    if (wants_change_ > 0) const MutexLock queued(change_queue_);
  }

  // Waits for the running requests to end, and calls `make` if `is_needed` still says so.
  void change(const std::function<void()>& make, const std::function<bool()>& is_needed) {
    if (const ReaderLock lock(mutex_); !is_needed()) return;
    // A running write may be waiting for gc, and gc for the caller. The exemption lets that write
    // go on, and so avoids a deadlock.
    const GarbageBudget::Exemption exemption(router_.budget_);
    ++wants_change_;
    const MutexLock queued(change_queue_);
    const WriterLock lock(mutex_);
    if (is_needed()) make();
    --wants_change_;
  }

  // Forgets where the disk is. The attachments stay valid.
  void clear() VDISK_REQUIRES(mutex_) {
    ++changes_;
    size_ = local_ != nullptr ? local_->size() : remote_ ? remote_->size() : size_;
    local_ = nullptr;
    handle_.reset();
    remote_.reset();
  }

  // Forgets where the disk is, and fences the attachments that exist now.
  void lose() VDISK_REQUIRES(mutex_) {
    ++losses_;
    clear();
  }

  // Looks for the disk again, unless the route has changed since changes_ was `seen`, or the disk
  // is open here and healthy. mutex_ is not held meanwhile: the search may wait for a hand-over,
  // and a hand-over needs mutex_.
  Status reroute(uint64_t seen, const Status& trouble, Takeover takeover) {
    const MutexLock rerouting(rerouting_);
    Status health;
    yield_to_changes();
    if (const ReaderLock lock(mutex_); changes_ != seen) {
      return {};
    } else if (local_ != nullptr) {
      // A new owner seals the journal's group, so a replaced owner may see only that its group was
      // sealed short (kConflict). Renewing the lease shows whether it has been fenced.
      health = trouble.is(Code::kFenced) ? trouble : local_->health();
      if (health.is(Code::kConflict)) {
        Status owned = local_->lease().renew();
        if (!owned && !owned.is(Code::kFenced)) return owned;
        if (!owned) health = std::move(owned);
      }
      if (health) return {};
    }
    change([&]() VDISK_REQUIRES(mutex_) { health.is(Code::kFenced) ? lose() : clear(); },
           [&]() VDISK_REQUIRES_SHARED(mutex_) { return changes_ == seen; });
    if (health.is(Code::kFenced)) return {};
    return find_owner(takeover);
  }

  // Routes to the node that is using the disk, or else opens the disk here, which takes it over
  // (ClusterOwnerProtocol::take).
  Status find_owner(Takeover takeover) {
    auto found = router_.locator_.locate(disk_, takeover);
    if (found.is(Code::kNotFound) || (found && found->record.name.empty())) {
      change([&]() VDISK_REQUIRES(mutex_) { lose(); }, [] { return true; });
      return {};
    }
    if (!found) return Failure(found.error());
    const DiskRecord& record = found->record;
    std::unique_ptr<RemoteDisk> remote;
    std::unique_ptr<OpenDisks::Handle> handle;
    Disk* local = nullptr;
    if (found->is_in_use && takeover == Takeover::kIfPresumedDead) {
      remote = std::make_unique<RemoteDisk>(router_.directory_.peers(), record, next_session());
    } else {
      handle = std::make_unique<OpenDisks::Handle>(open_, disk_);
      local = VDISK_TRY(handle->disk(takeover));
      // This is the failed Disk from before, which another handle still keeps open.
      if (!local->health()) return fail(Code::kUnavailable, "the disk is being opened again");
    }
    change(
        [&]() VDISK_REQUIRES(mutex_) {
          clear();
          attachment_resets_ =
              std::max(attachment_resets_,
                       local != nullptr ? local->attachment_resets() : record.attachment_resets);
          remote_ = std::move(remote);
          handle_ = std::move(handle);
          local_ = local;
        },
        [] { return true; });
    return {};
  }

  // Sessions keep rising when this node restarts, since their upper half counts its starts.
  uint64_t next_session() {
    const auto members = router_.directory_.peers().members();
    const auto self = std::ranges::find(*members, router_.directory_.self(), &PeerState::id);
    return (self != members->end() ? self->incarnation : 0) << 32 | ++router_.sessions_;
  }

  Router& router_;
  OpenDisks& open_;
  const DiskId disk_;
  Mutex rerouting_;     // Only one request at a time looks for the disk.
  Mutex change_queue_;  // A change holds it while it waits for mutex_.
  std::atomic<int> wants_change_ = 0;
  std::atomic<bool> has_failed_change_ = false;  // The latest write or flush gave an I/O error.
  std::atomic<std::chrono::microseconds> stay_until_ = {};
  // A request holds this as a reader while it runs, so the route changes only between requests.
  SharedMutex mutex_;
  uint64_t changes_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t losses_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t attachment_resets_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t size_ VDISK_GUARDED_BY(mutex_) = 0;
  std::unique_ptr<OpenDisks::Handle> handle_ VDISK_GUARDED_BY(mutex_);
  Disk* local_ VDISK_GUARDED_BY(mutex_) = nullptr;
  std::unique_ptr<RemoteDisk> remote_ VDISK_GUARDED_BY(mutex_);
};

// One attachment of a disk.
class Router::RoutedDevice final : public Device {
 public:
  RoutedDevice(std::shared_ptr<Route> route, const DiskRecord& record)
      : route_(std::move(route)), attached_at_(route_->join(record)) {}

  uint64_t size() override { return route_->size(); }
  bool read_only() override { return false; }
  Status read(uint64_t offset, std::span<char> buffer) override {
    return route_->use(attached_at_, [&](Device& disk) { return disk.read(offset, buffer); });
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return route_->reported(
        route_->use(attached_at_, [&](Device& disk) { return disk.write(offset, bytes); }));
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return route_->reported(
        route_->use(attached_at_, [&](Device& disk) { return disk.zero(offset, length); }));
  }
  Status flush() override {
    return route_->reported(route_->use(attached_at_, [](Device& disk) { return disk.flush(); }));
  }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    return route_->use(attached_at_, [&](Device& disk) { return disk.ranges(offset, length); });
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    return route_->use(attached_at_, [&](Device& disk) { return disk.prefetch(offset, length); });
  }

 private:
  const std::shared_ptr<Route> route_;
  const Route::FenceCounts attached_at_;
};

std::shared_ptr<Router::Route> Router::find(DiskId disk) {
  const MutexLock lock(mutex_);
  const auto found = routes_.find(disk);
  return found == routes_.end() ? nullptr : found->second.lock();
}

std::unique_ptr<Device> Router::attach(OpenDisks& open, const DiskRecord& disk) {
  MutexLock lock(mutex_);
  std::shared_ptr<Route> route = routes_[disk.id].lock();
  if (!route) routes_[disk.id] = route = std::make_shared<Route>(*this, open, disk.id);
  lock.unlock();
  return std::make_unique<RoutedDevice>(std::move(route), disk);
}

void Router::drop_handle(DiskId disk) {
  if (const auto route = find(disk)) route->drop_handle();
}

void Router::drop_lost_disks() {
  std::vector<std::shared_ptr<Route>> routes;
  {
    const MutexLock lock(mutex_);
    std::erase_if(routes_, [](const auto& entry) { return entry.second.expired(); });
    for (const auto& [disk, route] : routes_) routes.push_back(route.lock());
  }
  for (const auto& route : routes) {
    if (route) route->drop_handle_if_lost();
  }
}

}  // namespace vdisk::blockdev
