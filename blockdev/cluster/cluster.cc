#include "blockdev/cluster/cluster.h"

#include "blockdev/catalog/disks.h"
#include "blockdev/cluster/council.h"
#include "blockdev/cluster/healer.h"
#include "blockdev/cluster/router.h"
#include "blockdev/cluster/shared_failed_syncs.h"

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;
using vdiskmap::DiskId;
using vdiskmap::DiskRecord;

class Wired final : public Cluster {
 public:
  explicit Wired(const Parts& parts)
      : maps_(parts.maps),
        clock_(parts.clock),
        options_(parts.options),
        room_(parts.drives, options_),
        roster_(parts.peers, room_, parts.budget, clock_),
        keeper_(maps_.groups, room_, roster_, options_, parts.log),
        reading_{maps_.groups, roster_, keeper_, clock_},
        failed_syncs_(maps_.store, maps_.groups, parts.failed_sync_files),
        groups_(reading_, room_, failed_syncs_, parts.store, options_),
        healer_(reading_, groups_, parts.budget, options_),
        gate_(maps_.store, parts.peers),
        council_(maps_, parts.holds, roster_, gate_, clock_, options_),
        owners_(maps_.disks, roster_, clock_, options_),
        router_(owners_, roster_, failed_syncs_, parts.budget, clock_, options_) {}

  Groups& groups() override { return groups_; }

  void serve(Disks& disks, Services& services) override {
    disks_ = &disks;
    OpenDisks& open = disks.open_disks();
    router_.use(open);
    roster_.add_services(services);
    keeper_.add_services(services);
    healer_.add_services(services);
    council_.add_services(services, open);
    owners_.add_services(services, open, [this](DiskId disk) { router_.let_go(disk); });
    services.add<calls::Attachments>([&open](NodeId, const auto&, auto) {
      return Result<calls::Attachments::Answer>(open.list_attachments());
    });
    services.add<calls::Checkpoint>([&open](NodeId, const calls::Checkpoint& order, auto) {
      open.checkpoint_all(order.seal);
      return Status();
    });
  }

  void tend() override {
    router_.tend();
    owners_.tend();
    council_.tend();
    if (clock_.since_boot() < refresh_at_) return;
    refresh_at_ = clock_.since_boot() + 500ms;
    roster_.refresh();
    gate_.tend();
    failed_syncs_.write_delayed();
  }

  Status heal(const Pace& pace) override {
    if (clock_.since_boot() >= adopt_at_) {
      adopt_at_ =
          clock_.since_boot() + std::min<std::chrono::microseconds>(options_.absence / 3, 10s);
      VDISK_TRY(adopt_orphans());
    }
    return healer_.tend(pace);
  }

  Result<DataHealth> assess() override { return healer_.assess(); }
  bool holds_data() override { return healer_.holds_data(); }
  void forget_drive(DriveId drive) override { roster_.forget_drive(drive); }
  void leave(bool can_commit) override {
    router_.interrupt();
    if (disks_ == nullptr || !can_commit) return;
    std::vector<DiskId> open;
    disks_->open_disks().for_each([&](DiskId disk, Disk&) { open.push_back(disk); });
    for (const DiskId disk : open) {
      best_effort(disks_->open_disks().hand_over(
          disk, {}, [&] { router_.let_go(disk); }));  // Or else it is taken over.
    }
  }

  bool exist() const override { return true; }
  Result<Scope> announce() override { return gate_.enter(); }
  Result<std::unique_ptr<Watch>> watch(bool for_gc) override { return council_.watch(for_gc); }
  Result<Scope> take_turn(Want want, const Pace& pace) override {
    return council_.take_turn(want, pace);
  }
  Status check_turn() override { return council_.check_turn(); }
  Status check_attendance() override { return council_.check_attendance(); }
  bool is_turn_wanted() override { return council_.is_turn_wanted(); }
  bool are_busy() override { return roster_.others_are_busy(); }

  void checkpoint_all(bool seal) override {
    best_effort(adopt_orphans());  // Their journals count as in use until then.
    ask_others(roster_.peers(), calls::Checkpoint{{}, seal});
  }

  Result<std::optional<DiskRecord>> claim(DiskId disk, Want want) override {
    return VDISK_TRY(owners_.claim(disk, want));
  }
  std::unique_ptr<Device> attach(const DiskRecord& disk) override { return router_.attach(disk); }

  std::vector<Attached> attachments() override {
    std::vector<Attached> all;
    for (auto& [node, listed] : ask_others(roster_.peers(), calls::Attachments())) {
      for (Attached& one : listed.value_or(std::vector<Attached>()))
        all.emplace_back(std::move(one)).node = node;
    }
    return all;
  }
  std::string name_of(NodeId node) override { return roster_.name_of(node); }

 private:
  // A journal that its writer has left cannot be healed until it is sealed.
  Status adopt_orphans() {
    std::map<NodeId, bool> is_gone;
    const auto has_left = [&](const DiskRecord& disk) {
      if (disk.owner == roster_.self()) return !disks_->open_disks().is_leased(disk.id);
      if (!is_gone.contains(disk.owner))
        is_gone[disk.owner] = roster_.is_absent(disk.owner, options_.absence);
      return is_gone[disk.owner];
    };
    return maps_.disks.for_each([&](const DiskRecord& disk) {
      const bool is_idle = disk.tenure == vdiskmap::Tenure::kFree && disk.content.journal.empty();
      if (is_idle || !has_left(disk)) return Status();
      if (!disk.name.empty()) {
        best_effort(
            disks_->with_disk(disk.id, [](Disk&) { return Status(); }));  // Status tells why not.
      } else if (disk.owner != roster_.self() && roster_.census().find(disk.owner) == nullptr) {
        best_effort(disks_->discard(disk.id));
      }
      return Status();
    });
  }

  vdiskmap::Maps& maps_;
  const Clock& clock_;
  const Options options_;
  Room room_;
  Roster roster_;
  Keeper keeper_;
  Reading reading_;
  SharedFailedSyncs failed_syncs_;
  ClusterGroups groups_;
  Healer healer_;
  Gate gate_;
  Council council_;
  Owners owners_;
  Router router_;
  Disks* disks_ = nullptr;
  std::chrono::microseconds refresh_at_ = {};
  std::chrono::microseconds adopt_at_ = {};
};

}  // namespace

std::unique_ptr<Cluster> Cluster::make(const Parts& parts) {
  return std::make_unique<Wired>(parts);
}

}  // namespace vdisk::blockdev
