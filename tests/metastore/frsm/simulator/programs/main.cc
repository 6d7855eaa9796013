// frsm_sim FIRST [LAST] simulates a cluster under faults for each of those seeds. It stops at the
// first seed whose history is wrong, or once ten seeds have failed to recover from their faults.
#include <fmt/core.h>

#include <cstdio>

#include "tests/metastore/frsm/simulator/callers.h"
#include "tests/metastore/frsm/simulator/faults.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;

struct Totals {
  uint64_t calls = 0;
  uint64_t changes = 0;
  uint64_t unknown = 0;
  uint64_t layouts = 0;
  uint64_t stuck = 0;
  uint64_t trace = 0;
};

// Whether the replicas of each range are equal and have no tombstone, and no other node has any of
// the range's keys.
bool has_converged(World& world) {
  const auto same = [](const auto& one, const auto& other) {
    return one.first == other.first && one.second->live && other.second->live &&
           one.second->version == other.second->version && one.second->value == other.second->value;
  };
  for (size_t i = 0; i < world.tuning.ranges; ++i) {
    const frsm::RangeLayout& range = world.layout().ranges[i];
    for (const SimNode& node : world.nodes) {
      if (node.is_gone) continue;
      if (range.has(node.id)
              ? !std::ranges::equal(node.keys[i], world.node(range.leader).keys[i], same)
              : !node.keys[i].empty()) {
        return false;
      }
    }
  }
  return true;
}

std::string describe(World& world) {
  const auto names = [&](const frsm::Nodes& nodes) {
    std::string text;
    for (const NodeId node : nodes) {
      text +=
          fmt::format(" {}{}{}", node.value % 1000, world.node(node).is_gone ? " (lost)" : "",
                      world.layout().find(node)->state == frsm::MemberState::kIn ? "" : " (out)");
    }
    return text;
  };
  std::string text;
  for (const frsm::RangeLayout& range : world.layout().ranges) {
    text += fmt::format("\n  term {}, leader{}, voters{}, next{}", range.term.value,
                        names({range.leader}), names(range.voters), names(range.next));
  }
  return text;
}

std::string await_progress(World& world, Callers& callers) {
  world.run_for(1600ms);  // Lets every pause and every delayed message end.
  if (!world.run_until(20s, [&] { return world.is_at_rest(); })) {
    return "it does not come to rest" + describe(world);
  }
  world.run_for(world.tuning.lease);
  callers.demand_success();
  world.run_for(200ms);
  callers.stop();
  if (!world.run_until(2s, [&] { return callers.is_idle(); })) return "a call does not end";
  if (!world.run_until(20s, [&] { return has_converged(world); })) {
    return "replicas still differ, or tombstones remain";
  }
  callers.read_all();
  if (!world.run_until(2s, [&] { return callers.is_idle(); })) return "a read does not end";
  return callers.failure();
}

// Simulates one seed, and returns false if its history is wrong.
bool run(uint64_t seed, Totals& totals) {
  Random random(~seed);
  frsm::Tuning tuning = World::quick_tuning();
  tuning.ranges = random.between(1, 3);
  tuning.page_keys = random.between(1, 8);
  if (random.percent(40)) tuning.cache_bytes = random.between(0, 1000);
  if (random.percent(10)) tuning.backlog_bytes = 2000;

  World world(seed, tuning);
  for (uint64_t more = random.percent(70) ? 2 : random.between(0, 4); more > 0; --more)
    world.add_node();
  if (random.percent(30)) world.add_non_member();
  Callers callers(world);
  if (random.percent(80)) world.run_until(2s, [&] { return world.is_at_rest(); });
  Faults faults(world);
  world.run_for(6s);
  faults.heal();
  const std::string stuck = await_progress(world, callers);

  totals.calls += callers.calls();
  totals.changes += callers.changes();
  totals.unknown += callers.unknown();
  totals.layouts += world.layout().epoch.value;
  totals.trace = totals.trace * 31 + world.trace();
  const std::string wrong = callers.find_violation();
  if (!wrong.empty()) std::printf("seed %lu is unsafe: %s\n", seed, wrong.c_str());
  if (!stuck.empty()) std::printf("seed %lu is stuck: %s\n", seed, stuck.c_str());
  totals.stuck += stuck.empty() ? 0 : 1;
  return wrong.empty();
}

}  // namespace
}  // namespace vdisk::test

int main(int argc, char** argv) {
  if (argc < 2 || argc > 3) {
    std::fputs("usage: frsm_sim FIRST [LAST]\n", stderr);
    return 2;
  }
  const uint64_t first = std::strtoull(argv[1], nullptr, 10);
  const uint64_t last = std::strtoull(argv[argc - 1], nullptr, 10);
  vdisk::test::Totals totals;
  for (uint64_t seed = first; seed <= last; ++seed) {
    if (!vdisk::test::run(seed, totals) || totals.stuck == 10) return 1;
  }
  std::printf("%lu calls, %lu changes made, %lu of unknown outcome, %lu layouts; trace %016lx\n",
              totals.calls, totals.changes, totals.unknown, totals.layouts, totals.trace);
  return totals.stuck == 0 ? 0 : 1;
}
