#include "blockdev/cluster/cluster_owner_protocol.h"

#include "base/text.h"

namespace vdisk::blockdev {
namespace {

// Valid for kLease from the moment at which the owner began a read of the disk's record that still
// showed its epoch.
class ExpiringLease final : public OwnerLease {
 public:
  ExpiringLease(vdiskmap::DiskCatalog& catalog, OwnedRecord& record, const Clock& clock,
                std::chrono::microseconds exclusive_at)
      : catalog_(catalog), record_(record), clock_(clock), exclusive_at_(exclusive_at) {}

  // One request renews the lease when half of it is over, while the others carry on.
  Status confirm() override {
    await_exclusive();
    VDISK_TRY(record_.health());
    const auto arrived = clock_.since_boot();
    if (arrived + kLease / 2 < valid_until_.load()) return {};
    if (renewing_.try_lock()) {
      const MutexLock lock(renewing_, std::adopt_lock);
      return renew();
    }
    if (arrived < valid_until_.load()) return {};
    const MutexLock lock(renewing_);
    VDISK_TRY(record_.health());
    if (arrived < valid_until_.load()) return {};
    // The renewal that this request has waited for was slow, and either failed or began too early
    // to cover this request. Another would probably take as long.
    if (clock_.since_boot() > arrived + kLease)
      return fail(Code::kUnavailable, "the cluster's metadata is unavailable; see 'vdisk status'");
    return renew();
  }

  Status renew() override {
    const auto asked = clock_.since_boot();
    Status owned = record_.check_epoch();
    if (owned) valid_until_ = asked + kLease;
    if (owned.is(Code::kFenced)) valid_until_ = std::chrono::microseconds();
    return owned;
  }

  // The next owner of a released disk waits for nobody.
  Status release(NodeId successor) override {
    await_exclusive();
    return catalog_.release(record_.disk(), record_.epoch(), successor);
  }

  bool is_exclusive() override {
    if (!is_exclusive_ && clock_.since_boot() >= exclusive_at_) is_exclusive_ = true;
    return is_exclusive_;
  }

  void await_exclusive() override {
    while (!is_exclusive()) clock_.sleep(exclusive_at_ - clock_.since_boot());
  }

 private:
  static constexpr auto kLease = ClusterOwnerProtocol::kLease;

  vdiskmap::DiskCatalog& catalog_;
  OwnedRecord& record_;
  const Clock& clock_;
  const std::chrono::microseconds exclusive_at_;
  std::atomic<bool> is_exclusive_ = false;  // It spares each request a look at the clock.
  Mutex renewing_;                          // Held by the one request that is renewing.
  std::atomic<std::chrono::microseconds> valid_until_ = {};
};

}  // namespace

Status ClusterOwnerProtocol::take(vdiskmap::DiskId disk, Takeover takeover, LeaseWait wait,
                                  const Recover& recover) {
  while (true) {
    const vdiskmap::DiskRecord seen = VDISK_TRY(locator_.wait_until_free(disk, takeover));
    auto taken = take_and_recover(seen, recover);
    if (taken.is(Code::kConflict)) continue;  // The epoch has changed since it was read.
    const auto [taken_at, exclusive_at, recovery] = VDISK_TRY(std::move(taken));
    if (seen.tenure != vdiskmap::Tenure::kHeld) return recovery;

    if (recovery && seen.owner != self()) {
      const std::chrono::duration<double> took = clock_.since_boot() - taken_at;
      log_(fmt::format("took over disk {} from node {}, and recovered it in {:.2f} s",
                       quote(seen.name), quote(name_of(seen.owner)), took.count()));
    }
    if (wait == LeaseWait::kNow) clock_.sleep(exclusive_at - clock_.since_boot());
    return recovery;
  }
}

// gc fences the disks of a node that has gone silent. The intent covers the one case that gc cannot
// see: a change of owner to this node that is still on its way to the metastore.
Result<ClusterOwnerProtocol::Taken> ClusterOwnerProtocol::take_and_recover(
    const vdiskmap::DiskRecord& seen, const Recover& recover) {
  SharingIntent intent = VDISK_TRY(gc_.declare_intent());
  const ReadGuard guard(gc_.guards());
  const auto record = VDISK_TRY(catalog_.take_ownership(seen.id, self(), seen.epoch));
  const auto taken_at = clock_.since_boot();
  intent.end();
  // An owner that never released the disk may still have a lease. The time that the recovery takes
  // counts toward the wait for that lease.
  const auto exclusive_at =
      seen.tenure == vdiskmap::Tenure::kHeld ? taken_at + kLeaseWait : taken_at;
  return Taken{taken_at, exclusive_at, recover(guard, record, [&](OwnedRecord& owned) {
                 return std::make_unique<ExpiringLease>(catalog_, owned, clock_, exclusive_at);
               })};
}

bool ClusterOwnerProtocol::is_transient(const Error& error) const {
  return error.code == Code::kExhausted || error.code == Code::kBusy ||
         error.code == Code::kUnavailable || error.code == Code::kUnknownOutcome;
}

std::vector<AttachmentInfo> ClusterOwnerProtocol::remote_attachments() {
  std::vector<AttachmentInfo> all;
  for (auto& [node, listed] : ask_others(directory_.peers(), calls::Attachments())) {
    for (AttachmentInfo& one : listed.value_or(std::vector<AttachmentInfo>()))
      all.emplace_back(std::move(one)).node = node;
  }
  return all;
}

}  // namespace vdisk::blockdev
