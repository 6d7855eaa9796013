// Tests making a cluster, and the commands that manage one, on real processes.
#include <filesystem>
#include <list>
#include <nlohmann/json.hpp>

#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

TEST_CASE("cluster: the catalog commands work from any node, with or without its server") {
  Cluster cluster(3);
  cluster[0].ok({"create", "a", "1G"});
  cluster[1].refuses({"create", "a", "1G"}, 1, "already exists");
  cluster[1].ok({"snapshot", "a@one"});
  cluster[2].ok({"clone", "a@one", "b"});
  cluster[0].ok({"resize", "b", "2G"});
  cluster[1].ok({"rename", "b", "c"});
  cluster[2].ok({"snapshot", "a@two", "c@two"});
  cluster.stop(0, SIGTERM);
  cluster[0].ok({"rollback", "a@one"});
  cluster[0].ok({"delete", "a", "--with-snapshots"});
  for (size_t node = 0; node < 3; ++node) {
    CHECK(cluster[node].disk_names() == Words{"c"});
    CHECK(cluster[node].number({"info", "c@two"}, "/size") == 2 * kGiB);
  }
  CHECK(contains(cluster[1].ok({"node", "list"}), cluster.address(0)));
  wait_until("the stop is seen", [&] { return contains(cluster[1].ok({"status"}), "n0 is down"); });
}

TEST_CASE("cluster: of three nodes that take one name at once, one gets it") {
  Cluster cluster(3);
  for (int round = 0; round < 15; ++round) {
    std::list<Process> racers;
    for (size_t node = 0; node < 3; ++node) {
      racers.emplace_back(cluster[node].command({"create", fmt::format("d{}", round), "1M"}));
    }
    const auto winners =
        std::ranges::count_if(racers, [](Process& racer) { return racer.wait().code == 0; });
    CHECK(winners <= 1);
    CHECK(std::ranges::count(cluster[0].disk_names(), fmt::format("d{}", round)) == winners);
  }
  CHECK(!cluster[0].disk_names().empty());
}

TEST_CASE("cluster: draining refuses to leave too few copies, and can be undone") {
  Cluster cluster(3);
  cluster[0].refuses({"node", "drain", "n1"}, 1, "only two copies");
  cluster[0].refuses({"node", "remove", "n1"}, 1, "only two copies");
  cluster[0].refuses({"node", "drain", "n9"}, 1, "there is no node 'n9'");
  cluster.add({"--zone", "rack-2"});
  cluster.settle();
  cluster[0].ok({"node", "drain", "n1"});
  CHECK(cluster[0].json({"node", "list"}, "/1/standing") == "\"drained\"");
  CHECK(cluster[0].number({"node", "list"}, "/3/holds") == 32);
  cluster[1].ok({"create", "d", "1M"});
  cluster[2].ok({"node", "drain", "n1", "--undo"});
  cluster.settle();
  CHECK(cluster[0].number({"node", "list"}, "/1/holds") > 0);
}

TEST_CASE("cluster: wrong ways to make or join one are refused, and change nothing") {
  Cluster cluster(1);
  Sandbox& next = cluster[cluster.prepare()];
  const auto join_with = [&](const std::string& option, const std::string& value) {
    Words words = Words{"cluster", "join"} + cluster.enrollment(1);
    const auto found = std::ranges::find(words, option);
    if (found == words.end()) return words + Words{option, value};
    found[1] = value;
    return words;
  };
  next.refuses(join_with("--address", "nowhere"), 2, "is not HOST:PORT");
  next.refuses(join_with("--address", "unix:99"), 2, "is not HOST:PORT");
  next.refuses(join_with("--address", "0.0.0.0:7000"), 2, "other nodes can reach");
  next.refuses(join_with("--address", cluster.address(0)), 1, "is in the cluster already");
  next.refuses(join_with("--name", "n0"), 1, "is in the cluster already");
  next.refuses(join_with("--name", "$(id)"), 2, "name");
  next.refuses(join_with("--etcd", "https://" + free_address()), 2, "--etcd-ca");
  next.refuses(join_with("--etcd", free_address()), 1, "etcd at");
  next.refuses(join_with("--cluster", "other"), 1, "has no cluster 'other'");
  next.refuses(join_with("--certs", next.path("none")), 1, "vdisk cluster certs");
  next.refuses({"cluster", "join", "--address", free_address(), "--etcd", free_address()}, 2,
               "--insecure");
  next.refuses(Words{"cluster", "init"} + cluster.enrollment(1), 1, "use 'vdisk cluster join'");
  CHECK(!fs::exists(next.store));

  next.ok({"create", "own", "1M"});
  next.refuses(join_with("--zone", "z"), 1, "a store of its own");
  next.refuses({"node", "list"}, 1, "is not in a cluster");
  CHECK(next.disk_names() == Words{"own"});
  cluster[0].refuses(Words{"cluster", "join"} + cluster.enrollment(0), 1, "stop its server");
  next.refuses({"cluster", "certs", parent_of(cluster.certs(0)), "n0"}, 1, "is taken");
  CHECK(cluster.status(0)["cluster"]["nodes"].size() == 1);
  CHECK(fs::status(cluster.certs(0) + "/key.pem").permissions() ==
        (fs::perms::owner_read | fs::perms::owner_write));
}

TEST_CASE("cluster: a node moves to another address") {
  Cluster cluster(3);
  cluster.stop(2, SIGTERM);
  Words join = Words{"cluster", "join"} + cluster.enrollment(2);
  *std::ranges::find(join, cluster.address(2)) = free_address();
  cluster[2].ok(join + Words{"--zone", "cellar"});
  const auto name = std::ranges::find(join, "--name");
  join.erase(name, name + 2);
  cluster[2].ok(join);
  cluster.start(2);
  cluster.settle();
  const std::string nodes = cluster[0].ok({"node", "list", "--json"});
  CHECK(!contains(nodes, cluster.address(2)));
  CHECK(contains(nodes, fmt::format("\"{}\"", cluster.name(2))));
  CHECK(contains(nodes, "cellar"));
  cluster.await_health(0, "ok");
}

TEST_CASE("cluster: its authority is changed by the documented steps") {
  Cluster cluster(3);
  cluster[0].ok({"import", "-", "d"}, "kept");
  const std::string certs = cluster[0].path("new");
  cluster[0].ok({"cluster", "certs", certs, "n0", "n1", "n2"});
  const auto change = [&](size_t node) {
    Words join = Words{"cluster", "join"} + cluster.enrollment(node);
    *std::ranges::find(join, cluster.certs(node)) = fmt::format("{}/n{}", certs, node);
    cluster[node].ok(join);
  };
  for (size_t node = 0; node < 3; ++node) cluster.stop(node, SIGTERM);
  change(0);
  change(1);
  for (size_t node = 0; node < 3; ++node) cluster.start(node);
  wait_until("the old certificate is shut out", [&] {
    const nlohmann::json seen = cluster.status(0)["cluster"];
    return seen["nodes"][1]["up"] == true && seen["nodes"][2]["up"] == false;
  });
  cluster.stop(2, SIGTERM);
  change(2);
  cluster.start(2);
  cluster.settle();
  CHECK(cluster[2].content("d") == "kept");
  cluster.await_health(0, "ok");
}

TEST_CASE_METHOD(Sandbox, "cluster: scripts/cluster brings one up, and nodes back") {
  const std::string folder = path("a cluster");
  const std::string program = VDISK_SOURCE_DIR "/scripts/cluster";
  const auto script = [&](const std::string& verb, const Words& rest = {}) {
    return run(Words{"env", "VDISK=" + vdisk_program(), program, verb, folder} + rest);
  };
  const std::shared_ptr<void> ends_it(nullptr, [&](void*) { script("down"); });
  const Outcome up = script("up");
  INFO(up.err);
  REQUIRE(up.code == 0);
  store = folder + "/node1";
  ok({"create", "d", "1G"});
  const auto first = static_cast<pid_t>(number({"status"}, "/pid"));
  ::kill(first, SIGKILL);
  wait_until("it has died", [&] { return !fs::exists(fmt::format("/proc/{}/exe", first)); });
  CHECK(script("start", {"1"}).code == 0);
  CHECK(script("stop", {"2"}).code == 0);
  CHECK(json({"status"}, "/serving") == "true");
  CHECK(script("down").code == 0);
  CHECK(!fs::exists(store + "/nbd.sock"));
  CHECK(script("up").code == 0);
  store = folder + "/node3";
  CHECK(disk_names() == Words{"d"});
  CHECK(script("start", {"; true"}).code == 2);
}

}  // namespace
}  // namespace vdisk::test
