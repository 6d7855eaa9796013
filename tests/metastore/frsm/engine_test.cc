// Scripted scenarios on the simulated cluster. The random ones are in simulator/programs/main.cc.
#include "metastore/frsm/ring.h"
#include "tests/metastore/frsm/simulator/history.h"
#include "tests/metastore/frsm/simulator/world.h"
#include "tests/support/check.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;
using frsm::Reply;
using frsm::ReplyCode;
using metastore::Mutation;

// Three nodes with one range.
struct Trio {
  static frsm::Tuning one_range() {
    frsm::Tuning tuning = World::quick_tuning();
    tuning.ranges = 1;
    return tuning;
  }

  Trio() {
    world.add_node();
    world.add_node();
    REQUIRE(world.run_until(5s, [&] { return world.is_at_rest(); }));
  }

  SimNode& leader() { return world.node(world.layout().ranges[0].leader); }

  std::shared_ptr<std::optional<Reply>> begin(SimNode& node, const frsm::Operation& operation) {
    auto reply = std::make_shared<std::optional<Reply>>();
    world.on_node(node, {}, [=](frsm::Engine& engine) {
      engine.requester().submit(operation, [=](Reply given) { *reply = std::move(given); });
    });
    return reply;
  }

  Reply ask(const frsm::Operation& operation) {
    const auto reply = begin(leader(), operation);
    REQUIRE(world.run_until(5s, [&] { return reply->has_value(); }));
    return **reply;
  }

  // How many Prepare rounds and how many Accept rounds an operation took.
  using Rounds = std::pair<uint64_t, uint64_t>;
  Rounds rounds_of(const frsm::Operation& operation) {
    const frsm::Counters before = leader().engine->counters();
    CHECK(ask(operation).code == ReplyCode::kDone);
    const frsm::Counters& after = leader().engine->counters();
    return {after.prepare_rounds - before.prepare_rounds,
            after.accept_rounds - before.accept_rounds};
  }

  // Crashes the leader, and returns it. Page reads hang from now on, so the next leader never
  // finishes its scan, and never reaches leader-only mode.
  SimNode& replace_leader() {
    world.conditions.page_read = {1000h, 1000h};
    SimNode& old = leader();
    world.crash(old);
    world.run_for(2s);
    REQUIRE(&leader() != &old);
    return old;
  }

  World world{1, one_range()};
};

TEST_CASE_METHOD(Trio, "frsm: each kind of operation takes its number of round trips") {
  std::map<std::string, metastore::Version> versions;
  for (const char* key : {"a", "b", "c", "d"})
    versions[key] = ask(Mutation::create(key, "1")).version;
  CHECK(rounds_of(Mutation::cas("a", versions["a"], "2")) == Rounds(0, 1));
  CHECK(rounds_of(frsm::Read{"a"}) == Rounds(0, 0));
  CHECK(rounds_of(frsm::Read{"never"}) == Rounds(0, 0));
  CHECK(leader().engine->counters().leader_only_reads == 2);

  SimNode& old = replace_leader();
  const frsm::Counters& counters = leader().engine->counters();
  CHECK(rounds_of(Mutation::cas("b", versions["b"], "2")) == Rounds(1, 1));
  CHECK(counters.cold_changes == 1);
  CHECK(rounds_of(Mutation::cas("b", ask(frsm::Read{"b"}).state->version, "3")) == Rounds(0, 1));
  CHECK(rounds_of(Mutation::create_first("new", "1")) == Rounds(0, 1));
  CHECK(counters.warm_changes == 2);

  // An accept may be stranded on the silent replica, so the first read has to quench it.
  CHECK(rounds_of(frsm::Read{"c"}) == Rounds(1, 1));
  CHECK(counters.mutating_reads == 1);
  CHECK(rounds_of(frsm::Read{"c"}) == Rounds(0, 0));

  world.start(old);
  world.run_for(1s);
  CHECK(rounds_of(frsm::Read{"d"}) == Rounds(1, 0));
  CHECK(counters.quorum_reads == 1);
}

TEST_CASE_METHOD(Trio, "frsm: a read quenches an accept that is stranded on a dead leader") {
  const metastore::Version version = ask(Mutation::create("k", "old")).version;
  for (const SimNode& other : world.nodes) world.cuts.insert({leader().id, other.id});
  begin(leader(), Mutation::cas("k", version, "stranded"));
  world.run_for(20ms);
  REQUIRE(leader().keys[0].at("k")->value == "stranded");
  SimNode& old = replace_leader();
  world.cuts.clear();
  CHECK(ask(frsm::Read{"k"}).state->value == "old");

  world.start(old);
  replace_leader();
  const frsm::StatePtr after = ask(frsm::Read{"k"}).state;
  CHECK(after->value == "old");
  CHECK(after->version == version);
}

TEST_CASE_METHOD(Trio, "frsm: a key that is slow to load holds up no other") {
  const metastore::Version version = ask(Mutation::create("quick", "1")).version;
  world.conditions.key_read = {1000h, 1000h};
  const auto slow = begin(leader(), Mutation::create("slow", "1"));
  CHECK(ask(Mutation::cas("quick", version, "2")).code == ReplyCode::kDone);
  CHECK(!slow->has_value());
}

TEST_CASE_METHOD(Trio, "frsm: a leader whose drive hangs is replaced") {
  SimNode& stuck = leader();
  stuck.has_hung_drive = true;
  CHECK(ask(Mutation::create_first("k", "1")).code == ReplyCode::kDone);
  CHECK(world.run_until(3s, [&] { return &leader() != &stuck; }));
}

TEST_CASE_METHOD(Trio, "frsm: voters that hold nothing of a range cannot make it empty") {
  ask(Mutation::create("k", "1"));
  SimNode& whole = leader();
  world.crash(whole);
  for (SimNode& node : world.nodes) {
    if (&node == &whole) continue;
    world.crash(node);
    node.keys[0].clear();
    node.ranges[0].sealed = {};
    world.start(node);
  }
  world.run_for(2s);
  CHECK(ask(frsm::Read{"k"}).code == ReplyCode::kNotRun);
  world.start(whole);
  world.run_for(3s);
  CHECK(whole.keys[0].contains("k"));
}

TEST_CASE_METHOD(Trio, "frsm: a node that has been removed can change nothing") {
  SimNode& removed = world.add_node();
  world.run_for(1s);
  world.set_member_state(removed, frsm::MemberState::kLost);
  REQUIRE(world.run_until(
      5s, [&] { return world.layout().find(removed.id) == nullptr && world.is_at_rest(); }));
  const auto reply = begin(removed, Mutation::create("k", "1"));
  world.run_for(1s);
  CHECK(present(*reply).code != ReplyCode::kDone);
  CHECK(!ask(frsm::Read{"k"}).state);
}

TEST_CASE("frsm: a node that has joined, and not started, stops nothing") {
  World world(1, Trio::one_range());
  world.crash(world.add_node());
  world.run_for(2s);
  CHECK(world.layout().ranges[0].next.empty());
}

TEST_CASE_METHOD(Trio, "frsm: changes to many keys share their syncs") {
  const frsm::Counters before = leader().engine->counters();
  world.conditions.sync = {20ms, 20ms};
  for (int i = 0; i < 100; ++i) begin(leader(), Mutation::create(std::to_string(i), ""));
  world.run_for(200ms);
  CHECK(leader().engine->counters().warm_changes == before.warm_changes + 100);
  CHECK(leader().engine->counters().commits < before.commits + 10);
}

TEST_CASE_METHOD(Trio, "frsm: anti-entropy mends a replica that silently differs") {
  ask(Mutation::create("kept", "1"));
  world.run_for(100ms);
  SimNode& follower =
      *std::ranges::find_if(world.nodes, [&](const SimNode& node) { return &node != &leader(); });
  follower.keys[0]["extra"] = follower.keys[0].extract("kept").mapped();
  world.run_for(2 * world.tuning.anti_entropy_period);
  CHECK(follower.keys[0].size() == 1);
  CHECK(follower.keys[0].contains("kept"));
}

TEST_CASE("frsm: replicas are in different zones, and a new node takes only its share") {
  std::vector<frsm::Member> members;
  for (uint64_t id = 1; id <= 9; ++id)
    members.push_back({{id}, "", id <= 6 ? "big" : id <= 8 ? "b" : "c", "", {}});
  const auto zones_of = [&](const frsm::Nodes& nodes) {
    std::set<std::string> zones;
    for (const NodeId node : nodes) zones.insert(members[node.value - 1].zone);
    return zones.size();
  };
  for (const frsm::Nodes& nodes : frsm::place_ranges(members, 32)) CHECK(zones_of(nodes) == 3);
  members.pop_back();
  for (const frsm::Nodes& nodes : frsm::place_ranges(members, 32)) {
    CHECK(nodes.size() == 3);
    CHECK(zones_of(nodes) == 2);
  }

  for (frsm::Member& member : members) member.zone.clear();
  const std::vector<frsm::Nodes> before = frsm::place_ranges(members, 32);
  members.push_back({{9}, "", "", "", {}});
  const std::vector<frsm::Nodes> after = frsm::place_ranges(members, 32);
  for (size_t range = 0; range < 32; ++range) {
    for (const NodeId node : after[range])
      CHECK((node.value == 9 || frsm::is_among(node, before[range])));
  }
  CHECK(before != after);
}

TEST_CASE("frsm: the checker tells right histories from wrong ones") {
  using Kind = Call::Kind;
  const auto is_right = [](const std::vector<Call>& calls) {
    return check_history(calls, 100).empty();
  };
  const Call made{Kind::kChanged, 0, 1, 1, 1, 4};
  const auto read = [](uint64_t value, uint64_t caller, uint64_t began, int64_t at = 0) {
    return Call{Kind::kRead, 0, value, caller, began, began + 1, at};
  };
  CHECK(is_right({made, read(0, 2, 2), read(1, 2, 5)}));
  CHECK(!is_right({made, read(0, 2, 5)}));
  CHECK(!is_right({made, {Kind::kChanged, 0, 2, 2, 2, 3}}));
  CHECK(!is_right({made, {Kind::kConflict, 1, 2, 2, 5, 6}}));

  const Call doubtful{Kind::kUnknown, 0, 1, 1, 1, 2};
  CHECK(is_right({doubtful, read(0, 2, 3), read(1, 2, 5)}));
  CHECK(!is_right({doubtful, read(0, 1, 3), read(1, 2, 5)}));
  CHECK(!is_right({doubtful, read(0, 2, 3, 101), read(1, 2, 5, 102)}));
}

}  // namespace
}  // namespace vdisk::test
