#include "tests/support/sim_cluster.h"

#include "base/ids.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;

constexpr StoreId kStore{1};

Failure unreachable() { return fail(Code::kUnavailable, "it does not answer"); }

extentstore::DriveIdentity drive_of(size_t node) {
  return {kStore, SimCluster::id_of(node), {node + 1}};
}

}  // namespace

class SimCluster::Network final : public Peers {
 public:
  Network(SimCluster& world, size_t node) : world_(world), node_(node) {}

  NodeId self() const override { return id_of(node_); }
  uint64_t epoch() override { return world_.size(); }

  std::shared_ptr<const std::vector<PeerState>> members() override {
    auto all = std::make_shared<std::vector<PeerState>>();
    for (size_t i = 0; i < world_.size(); ++i) {
      const Node& other = world_.nodes_[i];
      if (!other.is_member) continue;
      const auto since = i == node_           ? std::nullopt
                         : other.silent_since ? other.silent_since
                                              : world_.nodes_[node_].silent_since;
      auto silence = std::chrono::duration_cast<std::chrono::milliseconds>(
          world_.clock_.since_boot() - since.value_or(world_.clock_.since_boot()));
      if (world_.hears_nobody == node_ && i != node_) silence = 1h;
      all->push_back({id_of(i), std::to_string(i), other.zone, other.takes_data, silence < 1s,
                      silence, other.incarnation});
    }
    return all;
  }

  std::unique_ptr<Call> start(NodeId to, const PeerRequest& request,
                              std::chrono::milliseconds timeout) override {
    if (request.uses_drive && world_.hung_drive == to.value - 1) {
      ++world_.time_outs;
      world_.pass(timeout);
      return std::make_unique<Done>(unreachable(), nullptr);
    }
    return std::make_unique<Done>(carry(to.value - 1, request),
                                  world_.slow_node == to.value - 1 ? &world_.waits : nullptr);
  }

 private:
  struct Done final : Call {
    Done(Result<std::string> given, size_t* count) : outcome(std::move(given)), waits(count) {}
    bool wait(std::chrono::microseconds /*patience*/) override { return waits == nullptr; }
    Result<std::string> finish() override {
      if (waits != nullptr) ++*waits;
      return std::move(outcome);
    }

    Result<std::string> outcome;
    size_t* waits;  // Null unless the callee is the slow node.
  };

  Result<std::string> carry(size_t to, const PeerRequest& request);

  SimCluster& world_;
  const size_t node_;
};

class SimCluster::Running {
 public:
  Running(SimCluster& world, size_t node)
      : store(world.metastore_.open_view([&world, node](std::string_view changed_key) {
          return world.fate_of({node, kMetastore, 0, changed_key});
        })),
        network(world, node),
        budget(world.clock_, 0),
        cluster(blockdev::Cluster::make(
            {maps, drives, budget, network, world.clock_, [](std::string_view) {}, kStore,
             world.options,
             std::make_shared<blockdev::FailedSyncFiles>(world.files(node), maps.groups, kStore,
                                                         std::vector<std::string>{"/drive"})})),
        disks(
            maps, cluster->seams(), budget, world.clock_, [](std::string_view) {}, world.options),
        space(maps, cluster->seams(), disks, budget, world.clock_, world.options) {
    drives.add(std::make_unique<extentstore::Drive>(world.files(node), "/drive", drive_of(node)));
    cluster->serve(disks, handlers);
  }

  const std::unique_ptr<metastore::Store> store;
  Network network;
  RpcHandlers handlers;
  vdiskmap::Maps maps{*store, 64 * kKiB};
  extentstore::Drives drives;

  blockdev::GarbageBudget budget;
  const std::unique_ptr<blockdev::Cluster> cluster;
  blockdev::Disks disks;
  blockdev::SpaceManager space;
};

Result<std::string> SimCluster::Network::carry(size_t to, const PeerRequest& request) {
  if (to == node_) return world_.nodes_[to].running->handlers.serve(self(), request);
  if (world_.hears_nobody == node_) return unreachable();
  const Fate fate = world_.fate_of({node_, to, request.verb});
  if (fate == Fate::kDelayed) {
    world_.delayed_.emplace_back([&world = world_, to, from = self(), verb = request.verb,
                                  head = std::string(request.head),
                                  body = std::string(request.body)] {
      if (world.answers(to))
        best_effort(world.nodes_[to].running->handlers.serve(from, {verb, head, body}));
    });
  }
  if (fate == Fate::kRequestLost || fate == Fate::kDelayed || !world_.answers(to))
    return unreachable();
  auto answer = world_.nodes_[to].running->handlers.serve(self(), request);
  if (fate == Fate::kAnswerLost || !world_.answers(to) || !world_.answers(node_))
    return unreachable();
  return answer;
}

SimCluster::SimCluster(size_t nodes, uint64_t seed, const blockdev::Options& given,
                       vdiskmap::Format format)
    : options(given), random_(seed) {
  options.patience = 5s;
  must(vdiskmap::StoreFormat(metastore_.truth()).advance(format));
  for (size_t i = 0; i < nodes; ++i) add();
}

SimCluster::~SimCluster() {
  on_event = {};
  detach_all();
}

blockdev::Disks& SimCluster::disks(size_t node) { return nodes_.at(node).running->disks; }
blockdev::SpaceManager& SimCluster::space(size_t node) { return nodes_.at(node).running->space; }
blockdev::Cluster& SimCluster::cluster(size_t node) { return *nodes_.at(node).running->cluster; }
vdiskmap::Maps& SimCluster::maps(size_t node) { return nodes_.at(node).running->maps; }
blockdev::GarbageBudget& SimCluster::budget(size_t node) { return nodes_.at(node).running->budget; }
Peers& SimCluster::peers(size_t node) { return nodes_.at(node).running->network; }
const extentstore::Drive& SimCluster::drive(size_t node) {
  return *nodes_.at(node).running->drives.all().front();
}
std::string SimCluster::path_of(GroupId group) { return "/drive/groups/" + format_id(group.value); }

SimCluster::Fate SimCluster::fate_of(const Event& event) {
  const Fate fate = on_event && answers(event.from) ? on_event(event) : Fate::kArrives;
  return answers(event.from) || fate == Fate::kDelayed ? fate : Fate::kRequestLost;
}

Result<blockdev::Device*> SimCluster::device(size_t node, const std::string& ref) {
  auto& devices = nodes_.at(node).devices;
  if (!devices.contains(ref)) devices.emplace(ref, VDISK_TRY(disks(node).access.attach(ref)));
  return devices.at(ref).get();
}

size_t SimCluster::deliver_delayed() {
  metastore_.land_delayed();
  const auto delayed = std::exchange(delayed_, {});
  for (const auto& deliver : delayed) deliver();
  return delayed.size();
}

void SimCluster::detach_all() {
  for (Node& node : nodes_) node.devices.clear();
}

std::map<GroupId, vdiskmap::GroupRecord> SimCluster::groups() {
  std::map<GroupId, vdiskmap::GroupRecord> all;
  must(vdiskmap::Maps(metastore_.truth(), 0)
           .groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
             all[id] = record;
             return Status();
           }));
  return all;
}

size_t SimCluster::add(const std::string& zone) {
  Node& node = nodes_.emplace_back();
  node.zone = zone;
  node.files = std::make_unique<SimFileSystem>();
  must(extentstore::Drive::format(*node.files, "/drive", drive_of(size() - 1)));
  start(size() - 1);
  return size() - 1;
}

void SimCluster::start(size_t index) {
  Node& node = nodes_[index];
  ++node.incarnation;
  node.silent_since.reset();
  node.running = std::make_shared<Running>(*this, index);
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [this, index](const std::string&) {
    fate_of({index, index, kSync});
    return SyncFate::kWorks;
  };
  node.files->set_hooks(std::move(hooks));
}

void SimCluster::crash(size_t index, Loss loss) {
  Node& node = nodes_.at(index);
  if (has_crashed(index)) return;
  node.files_after_crash = loss == Loss::kPower
                               ? node.files->after_power_cut(random_, random_.between(0, 2) * 50)
                               : node.files->after_kill();
  node.has_lost_drive = loss == Loss::kDrive;
  set_silent(index, true);
}

void SimCluster::restart(size_t index) {
  Node& node = nodes_.at(index);
  node.devices.clear();
  node.running.reset();
  if (node.has_lost_drive) {
    if (std::exchange(node.is_member, false)) add(node.zone);
    return;
  }
  node.files = std::move(node.files_after_crash);
  start(index);
  best_effort(disks(index).maintenance.sweep());
}

void SimCluster::set_silent(size_t index, bool is_silent) {
  Node& node = nodes_.at(index);
  if (is_silent && !node.silent_since) node.silent_since = clock_.since_boot();
  if (!is_silent && !has_crashed(index)) node.silent_since.reset();
}

blockdev::DataHealth SimCluster::repair_all() {
  const auto placement = [&] {
    std::string text;
    for (const auto& [id, record] : groups()) {
      for (const vdiskmap::Replica& replica : record.replicas)
        FieldWriter{text}(id, replica.node, record.sealed_at);
    }
    return text;
  };
  size_t last = 0;
  for (std::string before = "unknown"; std::exchange(before, placement()) != before;) {
    for (size_t node = 0; node < size(); ++node) {
      if (!answers(node)) continue;
      last = node;
      pass(11s);
      cluster(node).tick();
      for (int tick = 0; tick < 10; ++tick) disks(node).maintenance.tick();
      best_effort(cluster(node).repair(unpaced));
    }
  }
  return must(cluster(last).assess());
}

}  // namespace vdisk::test
