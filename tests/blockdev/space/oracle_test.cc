// Seeded histories with crashes, after which reclaiming by difference must agree with
// mark-and-sweep in both directions.
#include "blockdev/cluster/calls.h"
#include "tests/support/check.h"
#include "tests/support/family_history.h"
#include "tests/support/sim_cluster.h"
#include "tests/support/space_oracle.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

constexpr int kStepsInRound = 25;

// With an odd seed, the reaper pauses after a few leaves and stores each finding by itself.
node::Options options_for_history(uint64_t seed) {
  node::Options options = small_options();
  options.blockdev.scattered_jumps = 3;
  if (seed % 2 == 1) options.blockdev.pass_memory_bytes = 2 * kKiB;
  return options;
}

// An audit that is under way would hide what the reaper has missed, so it is never finished here.
void check_against_oracle(blockdev::SpaceManager& space, vdiskmap::Maps& maps,
                          const blockdev::Seams& seams) {
  must(check_nothing_live_is_reaped(maps, seams));
  CHECK(must(space.gc(unpaced)).skipped.empty());
  must(check_nothing_live_is_reaped(maps, seams));
  must(check_nothing_dead_stays(maps, seams));
  CHECK(must(maps.dropped.is_empty()));
  // Only the note of a group that the last round has made itself is left for the next.
  for (const vdiskmap::RecountNote& note : must(maps.recounts.list()))
    CHECK(must(maps.groups.get({note.id})).usage);
}

class HistoryOnOneMachine {
 public:
  HistoryOnOneMachine(uint64_t seed, vdiskmap::Format format)
      : options_(options_for_history(seed)), random_(seed), history_(seed) {
    options_.create_format = format;
    node_ = must(open_node(*files_, options_));
  }
  HistoryOnOneMachine(const HistoryOnOneMachine&) = delete;
  ~HistoryOnOneMachine() { history_.drop_exports(); }

  // Takes steps until the power is cut at one of their syncs, and restarts on what is left.
  void run_until_power_cut() {
    std::unique_ptr<SimFileSystem> after;
    SimFileSystem::Hooks hooks;
    uint64_t left = random_.between(0, 700);
    hooks.before_sync = [&](const std::string& path) {
      // RocksDB syncs its tables in a thread of its own.
      if (std::this_thread::get_id() == thread_ && left-- == 0) {
        UNSCOPED_INFO("the power was cut at a sync of " << path);
        after = files_->after_power_cut(random_, 50);
      }
      return SyncFate::kWorks;
    };
    files_->set_hooks(hooks);
    while (!after) must(history_.step({node_->disks(), node_->space()}));
    files_->set_hooks({});
    must(history_.end_exports());
    node_.reset();
    files_ = std::move(after);
    node_ = must(open_node(*files_, options_));
    must(history_.check(node_->disks(), true));
  }

  void run_steps() {
    for (int step = 0; step < kStepsInRound; ++step)
      must(history_.step({node_->disks(), node_->space()}));
  }
  void upgrade() { must(node_->upgrade(unpaced)); }
  void check() {
    must(history_.end_exports());
    check_against_oracle(node_->space(), node_->maps(), node_->seams());
    must(history_.check(node_->disks(), false));
  }

 private:
  const std::thread::id thread_ = std::this_thread::get_id();
  node::Options options_;
  Random random_;
  std::unique_ptr<SimFileSystem> files_ = std::make_unique<SimFileSystem>();
  std::unique_ptr<node::Node> node_;
  FamilyHistory history_;
};

TEST_CASE("oracle: histories with power cuts on one machine agree with mark-and-sweep") {
  for (const uint64_t seed : seeds(12)) {
    HistoryOnOneMachine run(seed, vdiskmap::Format::kVersion2);
    for (int round = 0; round < 8; ++round) {
      CAPTURE(seed, round);
      run.run_steps();
      run.run_until_power_cut();
      run.check();
    }
  }
}

TEST_CASE("oracle: histories that begin in format 1 agree with mark-and-sweep once upgraded") {
  for (const uint64_t seed : seeds(6)) {
    CAPTURE(seed);
    HistoryOnOneMachine run(seed, vdiskmap::Format::kVersion1);
    for (int round = 0; round < 4; ++round) run.run_steps();
    run.upgrade();
    for (int round = 0; round < 4; ++round) {
      CAPTURE(round);
      run.run_steps();
      run.check();
    }
  }
}

class HistoryInCluster {
 public:
  explicit HistoryInCluster(uint64_t seed)
      : random_(seed), world_(3, seed, options_for_history(seed).blockdev), history_(seed) {
    world_.on_event = [this](const SimCluster::Event& event) { return decide(event); };
  }
  HistoryInCluster(const HistoryInCluster&) = delete;
  ~HistoryInCluster() {
    world_.on_event = {};
    history_.drop_exports();
  }

  // Takes steps on random nodes, until one of the nodes crashes or a message goes astray.
  void run_until_fault() {
    events_left_ = static_cast<int64_t>(random_.between(500, 5000));
    while (events_left_ >= 0) {
      const size_t node = random_.between(0, 2);
      const Status stepped = history_.step({world_.disks(node), world_.space(node)});
      INFO(history_.doing());
      if (events_left_ >= 0) must(stepped);
    }
    history_.drop_exports();
    world_.deliver_delayed();
    for (size_t node = 0; node < world_.size(); ++node) {
      if (world_.has_crashed(node)) world_.restart(node);
    }
    world_.pass(std::chrono::minutes(2));
    world_.repair_all();
    for (size_t node = 0; node < world_.size(); ++node)
      must(world_.disks(node).maintenance.sweep());
    must(history_.check(world_.disks(random_.between(0, 2)), true));
  }

  void check() {
    const size_t node = random_.between(0, 2);
    check_against_oracle(world_.space(node), world_.maps(node), world_.cluster(node).seams());
    must(history_.check(world_.disks(node), false));
  }
  uint64_t shared_steps() const { return shared_steps_; }

 private:
  SimCluster::Fate decide(const SimCluster::Event& event) {
    using Fate = SimCluster::Fate;
    shared_steps_ += event.verb == static_cast<int>(blockdev::calls::Verb::kShareWork) ? 1 : 0;
    if (events_left_-- != 0) return Fate::kArrives;
    if (random_.percent(70))
      world_.crash(event.from, static_cast<SimCluster::Loss>(random_.between(0, 1)));
    return static_cast<Fate>(random_.between(0, 3));
  }

  Random random_;
  SimCluster world_;
  FamilyHistory history_;
  int64_t events_left_ = -1;
  uint64_t shared_steps_ = 0;
};

TEST_CASE("oracle: histories with crashes in a simulated cluster agree with mark-and-sweep") {
  for (const uint64_t seed : seeds(12)) {
    HistoryInCluster run(seed);
    for (int round = 0; round < 8; ++round) {
      CAPTURE(seed, round);
      run.run_until_fault();
      run.check();
    }
    CHECK(run.shared_steps() > 0);
  }
}

}  // namespace
}  // namespace vdisk::test
