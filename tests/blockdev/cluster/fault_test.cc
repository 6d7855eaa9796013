// Seeded use of a simulated cluster, in rounds that each have one failure at a random step.
#include "tests/support/models/block_model.h"
#include "tests/support/sim_cluster.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;
using Fate = SimCluster::Fate;
using Loss = SimCluster::Loss;

constexpr size_t kModelBlocks = 48;

class Trial {
 public:
  explicit Trial(uint64_t seed)
      : random_(seed),
        world_(3 + seed % 3, seed, small_options().blockdev,
               seed % 4 == 0 ? vdiskmap::Format::kVersion1 : vdiskmap::Format::kVersion2) {
    for (const char* name : {"a", "b"}) {
      must(world_.disks(0).commands.create(name, kModelBlocks * kBlockSize));
      models_.emplace(name, kModelBlocks);
    }
  }

  void round(uint64_t kind) {
    arm(kind);
    for (int steps = 0; steps < 30 && !is_dark_; ++steps) step();
    world_.on_event = {};
    world_.deliver_delayed();
    if (std::exchange(is_dark_, false)) {
      for (auto& [ref, model] : models_) model.cut_power();
    }
    for (size_t node = 0; node < world_.size(); ++node) {
      world_.set_silent(node, false);
      if (world_.has_crashed(node)) world_.restart(node);
    }
    world_.detach_all();
    for (auto& [ref, model] : models_) {
      CAPTURE(ref);
      blockdev::Device& device = *must(world_.device(some_node(), ref));
      must(device.flush());
      must(model.check_and_adopt(device));
      world_.detach_all();
    }
    world_.repair_all();
    must(world_.space(some_node()).keep_up(unpaced));
    CHECK(world_.repair_all().degraded == 0);
    CHECK(must(world_.space(some_node()).scrub(unpaced)).damage.empty());
  }

  const SimMetastore::Counts& counts() { return world_.metastore().counts; }

 private:
  size_t some_node() {
    while (true) {
      const size_t node = random_.between(0, world_.size() - 1);
      if (!world_.has_crashed(node)) return node;
    }
  }

  void arm(uint64_t kind) {
    world_.on_event = [this, kind,
                       left = random_.between(0, 250)](const SimCluster::Event& event) mutable {
      if (random_.percent(1)) world_.metastore().land_delayed();
      if (kind == 5)
        return random_.percent(4) ? static_cast<Fate>(random_.between(1, 3)) : Fate::kArrives;
      if (left-- != 0) return Fate::kArrives;
      const size_t victim = random_.percent(50) ? event.from : some_node();
      if (kind <= 2) world_.crash(victim, static_cast<Loss>(kind));
      if (kind == 3) world_.set_silent(victim, true);
      for (size_t node = 0; kind == 4 && node < world_.size(); ++node)
        world_.crash(node, Loss::kPower);
      is_dark_ = kind == 4;
      // What a node sent last may outlive it.
      return victim == event.from && random_.percent(50) ? Fate::kDelayed : Fate::kArrives;
    };
  }

  void step() {
    const size_t node = some_node();
    blockdev::Disks& disks = world_.disks(node);
    const std::string ref = random_.pick(models_).first;
    const bool is_disk = ref.find('@') == std::string::npos;
    const std::string name = fmt::format("n{}", ++stamps_);
    const uint64_t choice = random_.between(0, 29);
    world_.pass(std::chrono::milliseconds(random_.between(0, 400)));
    if (random_.percent(10)) world_.deliver_delayed();
    if (choice < 19) {
      use(node, ref, is_disk ? choice : 0);
    } else if (choice < 21) {
      world_.detach(node, ref);
    } else if (choice == 21 && is_disk && disks.snapshots.take(std::vector{ref + "@" + name})) {
      copy_model(ref, ref + "@" + name);
    } else if (choice == 22 && disks.commands.clone(ref, name)) {
      copy_model(ref, name);
    } else if (choice == 23 && ref.size() > 1) {
      remove(disks, ref);
    } else if (choice == 24) {
      best_effort(random_.percent(50) ? world_.space(node).dedup(unpaced)
                                      : world_.space(node).keep_up(unpaced));
    } else if (choice == 25) {
      best_effort(world_.cluster(node).repair(unpaced));
    } else {
      world_.cluster(node).tick();
      disks.maintenance.tick();
    }
  }

  void copy_model(const std::string& from, const std::string& to) {
    BlockModel copy = models_.at(from);
    copy.note_durable();
    models_.emplace(to, std::move(copy));
  }

  // If the command fails, other than by a refusal, the disk or snapshot may be gone all the same.
  void remove(blockdev::Disks& disks, const std::string& ref) {
    for (size_t node = 0; node < world_.size(); ++node) {
      if (!world_.has_crashed(node)) world_.detach(node, ref);
    }
    if (disks.commands.remove(ref, ref.find('@') == std::string::npos).is(Code::kBusy)) return;
    std::erase_if(models_, [&](const auto& model) {
      return model.first == ref || model.first.starts_with(ref + "@");
    });
  }

  void use(size_t node, const std::string& ref, uint64_t choice) {
    const auto device = world_.device(node, ref);
    if (!device) return;
    BlockModel& model = models_.at(ref);
    const size_t first = random_.between(0, kModelBlocks - 1);
    std::vector<uint64_t> stamps(random_.between(1, std::min<size_t>(kModelBlocks - first, 14)));
    for (uint64_t& stamp : stamps)
      stamp = choice == 5 ? 0 : choice == 6 ? random_.between(1, 9) : ++stamps_;
    const Status done = choice < 5    ? model.check(**device, first, stamps.size())
                        : choice < 16 ? model.write(**device, first, stamps)
                                      : model.flush(**device);
    if (done.is(Code::kCorrupt) && !is_dark_ && !world_.has_crashed(node))
      FAIL(ref << ": " << done.error().message);
    if (done.is(Code::kFenced)) world_.detach(node, ref);
  }

  Random random_;
  SimCluster world_;
  std::map<std::string, BlockModel> models_;
  uint64_t stamps_ = 10;
  bool is_dark_ = false;
};

TEST_CASE(
    "cluster faults: kills, power cuts, lost drives and lost messages lose nothing promised") {
  SimMetastore::Counts all;
  for (const uint64_t seed : seeds(40)) {
    Trial trial(seed);
    for (uint64_t round = 0; round < 6; ++round) {
      CAPTURE(seed, round);
      trial.round((seed + round) % 6);
    }
    all.landed_late += trial.counts().landed_late;
    all.in_doubt_answers += trial.counts().in_doubt_answers;
    all.recently_opened_answers += trial.counts().recently_opened_answers;
  }
  if (seeds(40).size() < 40) return;  // A few seeds are being replayed.
  CHECK(all.landed_late > 0);
  CHECK(all.in_doubt_answers > 0);
  CHECK(all.recently_opened_answers > 0);
}

}  // namespace
}  // namespace vdisk::test
