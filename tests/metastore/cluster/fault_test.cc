// The replicated metastore under faults, on real processes.
#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/clock.h"
#include "metastore/cluster/replica_db.h"
#include "tests/support/cas_counter_load.h"
#include "tests/support/check.h"
#include "tests/support/nbd_client.h"
#include "tests/support/network.h"

namespace vdisk::test {
namespace {

using metastore::Mutation;

void await_no_lead(Cluster& cluster, size_t asked, size_t node) {
  wait_until("a node is deposed",
             [&] { return cluster.status(asked)["cluster"]["nodes"][node]["leads"] == 0; });
}

// Counts the live keys with that prefix in the RocksDB of a node that is stopped.
size_t count_stored(const Sandbox& node, const std::string& prefix) {
  namespace frsm = metastore::frsm;
  const auto files = make_posix_file_system();
  const auto db = must(metastore::ReplicaDb::open(*files, node.store + "/meta", {}));
  size_t keys = 0;
  for (frsm::RangeNo range = 0; range < static_cast<frsm::RangeNo>(frsm::Tuning().ranges);
       ++range) {
    for (frsm::Span left{prefix, prefix + "\xff"}; !left.from.empty() && left.from < left.end;) {
      const frsm::Page page = must(db->read(frsm::PageRead{0, range, left, 1000}));
      keys += std::ranges::count_if(page.items, [](const auto& item) { return item.state->live; });
      left.from = page.span.end;
    }
  }
  return keys;
}

TEST_CASE("metastore cluster: counters stay right through kills, pauses, joins and leaves") {
  Cluster cluster(3);
  CasCounterLoad counters(cluster);
  for (size_t node = 0; node < 3; ++node) {
    cluster.stop(node, node == 2 ? SIGTERM : SIGKILL);
    counters.await_progress();
    cluster.start(node);
    counters.await_progress();
  }
  cluster.settle();
  cluster.signal(1, SIGSTOP);
  counters.await_progress();
  cluster.signal(1, SIGCONT);

  cluster.add();
  cluster.add();
  cluster.stop(2);
  counters.await_progress();
  cluster[3].ok({"node", "remove", "n2"});
  cluster[0].ok({"node", "remove", "n0"});
  cluster.stop(0);
  counters.await_progress();

  for (const size_t node : {1, 3, 4}) cluster.stop(node);
  for (const size_t node : {1, 3, 4}) cluster.start(node);
  counters.finish();
  cluster.settle();
  CHECK(cluster.status(4)["cluster"]["nodes"].size() == 3);
}

TEST_CASE("metastore cluster: counters stay right through partitions") {
  if (!runs_in_own_network()) return;
  Network network;
  Cluster cluster(3, network.cluster_options());
  CasCounterLoad counters(cluster);
  const auto heal = [&] {
    counters.await_progress();
    network.heal();
    cluster.settle();
  };

  network.isolate(0);
  await_no_lead(cluster, 1, 0);
  heal();

  // Node 1 loses the other nodes, but still reaches etcd and the clients.
  network.cut_apart(1, 0);
  network.cut_apart(1, 2);
  await_no_lead(cluster, 0, 1);
  heal();

  network.cut(2, 0);
  network.cut(2, Network::kBridge);
  await_no_lead(cluster, 1, 2);
  heal();
  counters.finish();
}

TEST_CASE("metastore cluster: nodes rejoin after etcd stalls and every lease is revoked") {
  Cluster cluster(3);
  CasCounterLoad counters(cluster);
  cluster.etcd().pause();
  const auto beyond_the_lease = Clock::system().now() + std::chrono::seconds(3);
  while (Clock::system().now() < beyond_the_lease) counters.await_progress();
  cluster.await_health(0, "degraded");
  cluster.etcd().resume();

  const auto etcd = metastore::Etcd::connect(cluster.access().etcd, std::chrono::seconds(5));
  const auto are_all_present = [&] {
    return must(etcd->get("/vdisk/default/nodes/", "/vdisk/default/nodes0")).size() == 3;
  };
  for (int round = 0; round < 3; ++round) {
    // Leases from before the stall may expire by themselves meanwhile.
    wait_until("all leases are revoked",
               [&] { return are_all_present() && cluster.revoke_leases() >= 3; });
    counters.await_progress();
  }
  wait_until("all nodes are present", are_all_present);
  cluster.settle();
  counters.finish();
  for (size_t node = 0; node < 3; ++node) cluster.await_health(node, "ok");
}

TEST_CASE("metastore cluster: shifting a node's wall clock by an hour changes nothing") {
  const Sandbox clock;
  const auto shift = [&](const std::string& by) {
    spit(clock.path("next"), by);
    std::filesystem::rename(clock.path("next"), clock.path("shift"));
  };
  shift("+0");
  const Words shifted{"env", "LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1",
                      "FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1",
                      "FAKETIME_TIMESTAMP_FILE=" + clock.path("shift")};
  Cluster cluster(
      3, {.site = [&](size_t node) { return Cluster::Site{node == 1 ? shifted : Words()}; }});
  CasCounterLoad counters(cluster);
  const auto now_at = [&](size_t node, const std::string& disk) {
    cluster[node].ok({"create", disk, "1M"});
    return cluster[0].json({"info", disk}, "/created");
  };

  cluster[0].ok({"create", "d", "1M"});
  const Nbd disk(cluster[1].uri("d"));
  disk.write(0, "now");
  const std::string before = now_at(0, "before");
  shift("+1h");
  const std::string ahead = now_at(1, "ahead");
  counters.await_progress();
  CHECK(ahead > now_at(0, "between"));
  disk.write(4096, "ahead");
  shift("-1h");
  CHECK(now_at(1, "behind") < before);
  // A slow machine may cost a lease now and then, but a clock that mattered would every time.
  wait_until("shifts move no leader", [&] {
    cluster.settle();
    const nlohmann::json epoch = cluster.status(0)["cluster"]["epoch"];
    shift("+1h");
    counters.await_progress();
    shift("-1h");
    const auto beyond_the_leases = Clock::system().now() + std::chrono::seconds(3);
    while (Clock::system().now() < beyond_the_leases) counters.await_progress();
    return cluster.status(0)["cluster"]["epoch"] == epoch;
  });
  counters.finish();
  disk.write(8192, "behind");
  CHECK(disk.read(0, 3) == "now");
  CHECK(Nbd(cluster[2].uri("d")).read(4096, 5) == "ahead");
}

TEST_CASE("metastore cluster: without a quorum nothing changes, and commands name the missing") {
  Cluster cluster(3);
  cluster[0].ok({"create", "kept", "1G"});
  cluster.stop(1);
  cluster.stop(2);
  wait_until("the loss is seen",
             [&] { return cluster.status(0)["cluster"]["unavailable_ranges"] == 32; });
  CHECK(cluster.status(0)["health"] == "failed");
  cluster[0].refuses({"create", "lost", "1G"}, 1, "nodes 'n1' and 'n2' do not answer");
  cluster.start(2);
  CHECK(cluster[2].disk_names() == Words{"kept"});
}

TEST_CASE("metastore cluster: a node that was away votes at once, and catches up") {
  Cluster cluster(3);
  const auto store = cluster.non_member();
  cluster.stop(2, SIGTERM);
  await_no_lead(cluster, 0, 2);
  size_t written = 0;
  // A new leader counts the lag from nothing.
  wait_until("it has missed 20,000 changes", [&] {
    std::vector<Mutation> creations;
    while (creations.size() < 1000)
      creations.push_back(Mutation::create(fmt::format("~{}", written++), "v"));
    for (auto& created : store->apply_batch(creations)) must(std::move(created));
    return cluster.status(0)["cluster"]["nodes"][2]["changes_behind"] >= 20000;
  });

  // Every quorum now needs node 2, which has missed all of those changes.
  cluster.stop(1);
  cluster.start(2);
  const auto count = [&] {
    size_t keys = 0;
    must(store->for_each("~", [&](const metastore::Entry&) { return ++keys, Status(); }));
    return keys;
  };
  CHECK(count() == written);
  cluster.start(1);
  cluster.settle();
  cluster.stop(2);
  CHECK(count_stored(cluster[2], "~") == written);
  cluster.start(2);
  cluster.settle();

  // Node 2 is left as the only member, so the count shows what it has caught up on.
  cluster[2].ok({"node", "remove", "n0", "--force"});
  cluster[2].ok({"node", "remove", "n1", "--force"});
  cluster.stop(0);
  cluster.stop(1);
  CHECK(count() == written);
}

TEST_CASE("metastore cluster: a wiped or rolled back store does not vote as its old self") {
  Cluster cluster(3);
  namespace fs = std::filesystem;
  cluster.stop(2, SIGTERM);
  fs::copy(cluster[2].store, cluster[2].path("old"), fs::copy_options::recursive);
  cluster.start(2);
  cluster.settle();
  cluster[0].ok({"create", "d", "1G"});
  cluster.stop(2);

  fs::remove_all(cluster[2].store);
  fs::rename(cluster[2].path("old"), cluster[2].store);
  wait_until("it finds that out", [&] {
    const Outcome outcome = cluster[2].vdisk({"status"});
    return contains(outcome.out, "its store is an old copy") ||
           contains(outcome.err, "lacks the latest metadata");
  });
  cluster[2].refuses({"serve"}, 1, "cluster join --replace");

  fs::remove_all(cluster[2].store);
  const Words join = Words{"cluster", "join"} + cluster.enrollment(2);
  cluster[2].refuses(join, 1, "add --replace");
  wait_until("it may be replaced",
             [&] { return cluster[2].vdisk(join + Words{"--replace"}).code == 0; });
  cluster.start(2);
  cluster.settle();
  CHECK(cluster.status(0)["cluster"]["nodes"].size() == 3);
  cluster.stop(0);
  CHECK(cluster[2].disk_names() == Words{"d"});
}

TEST_CASE("metastore cluster: a lost or rolled back etcd is rebuilt from the nodes") {
  Cluster cluster(3);
  const auto etcd = metastore::Etcd::connect(cluster.access().etcd, std::chrono::seconds(5));
  const auto layout = [&] { return must(etcd->get("/vdisk/default/layout", "")).at(0); };
  const std::string old = layout().value;
  cluster[0].refuses({"cluster", "restore"}, 1, "nothing to restore");
  cluster.add();
  cluster.settle();
  CasCounterLoad counters(cluster);
  const auto await_problem = [&](const char* text) {
    wait_until("it is noticed", [&] { return contains(cluster[0].ok({"status"}), text); });
  };

  must(etcd->swap(layout().key, layout().revision, old));
  await_problem("gone back in time");
  cluster[1].refuses({"node", "drain", "n0", "--force"}, 1, "gone back in time");
  cluster[1].ok({"cluster", "restore"});
  cluster.await_health(0, "ok");
  cluster.settle();

  cluster.wipe_etcd();
  await_problem("etcd has no cluster");
  counters.await_progress();
  cluster.stop(3);
  await_problem("'n3' does not answer");
  cluster[0].refuses({"cluster", "restore"}, 1, "add --force");
  cluster[0].ok({"cluster", "restore", "--force"});
  counters.finish();
}

TEST_CASE(
    "metastore cluster: it works with three etcd members behind TLS and a password, less one") {
  Cluster cluster(3, {.etcd_members = 3, .guard_etcd = true});
  const size_t outsider = cluster.prepare();
  Words wrong = Words{"cluster", "join"} + cluster.enrollment(outsider);
  spit(wrong.back() = cluster[outsider].path("password"), "guess");
  cluster[outsider].refuses(wrong, 1, "authentication failed");
  wrong.resize(wrong.size() - 4);
  cluster[outsider].refuses(wrong, 1, "etcd at");
  cluster[outsider].ok(Words{"cluster", "join"} + cluster.enrollment(outsider));
  cluster.start(outsider);

  CasCounterLoad counters(cluster);
  cluster.etcd(0).stop(SIGKILL);
  cluster.stop(0);
  counters.finish();
}

}  // namespace
}  // namespace vdisk::test
