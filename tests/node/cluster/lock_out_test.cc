// Tests the steps by which an upgrade shuts older releases out of a cluster, against nodes and a
// layout that are only in memory.
#include "node/cluster/lock_out.h"

#include <set>

#include "metastore/frsm/wire.h"
#include "tests/support/check.h"
#include "tests/support/sim_clock.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

using metastore::frsm::Layout;

// Three members of this release, with the ids 1 to 3. Node 1 runs the upgrade.
class MixedCluster : public Peers {
 public:
  MixedCluster() {
    layout.members.clear();
    for (uint64_t id = 1; id <= 3; ++id) join(id, true);
  }

  void join(uint64_t id, bool is_new_release) {
    layout.members.push_back({{id}, fmt::format("n{}", id), "", fmt::format("h:{}", id), {}});
    start_node(id, is_new_release);
  }

  void start_node(uint64_t id, bool is_new_release) {
    running[id] = {};
    if (!is_new_release) return;
    node::answer_lock_out(running[id], [this, id]() -> Status {
      raised.insert(id);
      return after_raise(id);
    });
  }

  Status lock_out() {
    const auto edit = [this](const auto& change) -> Result<Layout> {
      Layout edited = layout;
      VDISK_TRY(change(edited));
      if (edited != layout) edited.epoch = edited.epoch + 1;
      layout = VDISK_TRY(metastore::frsm::decode_layout(metastore::frsm::encode_layout(edited)));
      return layout;
    };
    return node::lock_out_older_releases(*this, edit, SimClock(), unpaced);
  }

  void refuses(std::string_view part) {
    const Status outcome = lock_out();
    REQUIRE(!outcome);
    CHECK_THAT(outcome.error().message, Catch::Contains(std::string(part)));
    CHECK(layout.version == 1);
  }

  NodeId self() const override { return {1}; }
  uint64_t epoch() override { return layout.epoch.value; }
  std::shared_ptr<const std::vector<PeerState>> members() override { return nullptr; }
  std::unique_ptr<Call> start(NodeId to, const PeerRequest& request,
                              std::chrono::milliseconds /*timeout*/) override {
    if (!running.contains(to.value))
      return std::make_unique<Answered>(fail(Code::kUnavailable, "it does not answer"));
    return std::make_unique<Answered>(running.at(to.value).serve(self(), request));
  }

  Layout layout = Layout::first({7}, {{1}, "n1", "", "h:1", {}}, 4);
  std::map<uint64_t, RpcHandlers> running;
  std::set<uint64_t> raised;  // The nodes whose labels have been raised.
  std::function<Status(uint64_t id)> after_raise = [](uint64_t) { return Status(); };

 private:
  struct Answered : Call {
    explicit Answered(Result<std::string> given) : answer(std::move(given)) {}
    bool wait(std::chrono::microseconds /*timeout*/) override { return true; }
    Result<std::string> finish() override { return answer; }

    Result<std::string> answer;
  };
};

TEST_CASE_METHOD(MixedCluster, "lock out: one node that is down or old leaves all as it was") {
  running.erase(3);
  refuses("node 'n3' does not answer");
  start_node(3, false);
  refuses("node 'n3' runs an older release");
  CHECK(raised.empty());

  start_node(3, true);
  const Layout before = layout;
  must(lock_out());
  CHECK(raised == std::set<uint64_t>{1, 2, 3});
  CHECK(layout.version == 2);
  for (const auto& range : layout.ranges) CHECK(range.term > before.epoch);

  running.clear();
  const Layout after = layout;
  must(lock_out());
  CHECK(layout == after);
}

TEST_CASE_METHOD(MixedCluster, "lock out: a node that changes after the check is not missed") {
  std::function<Status()> meanwhile;
  after_raise = [&](uint64_t id) {
    return id == 2 && meanwhile ? std::exchange(meanwhile, nullptr)() : Status();
  };
  SECTION("an old node joins") {
    meanwhile = [&] {
      start_node(4, false);
      layout.members.push_back({{4}, "n4", "", "h:4", {}});
      return Status();
    };
    refuses("node 'n4' runs an older release");
    start_node(4, true);
  }
  SECTION("a node goes back to the old release") {
    meanwhile = [&] {
      start_node(3, false);
      return Status();
    };
    refuses("node 'n3' runs an older release");
    start_node(3, true);
  }
  SECTION("a label cannot be written") {
    meanwhile = []() -> Status { return fail(Code::kNoSpace, "its drive is full"); };
    refuses("cannot raise the label of node 'n2': its drive is full");
  }
  must(lock_out());
  CHECK(layout.version == 2);
  CHECK(raised.size() == layout.members.size());
}

}  // namespace
}  // namespace vdisk::test
