// Old copies of a node's store, and failures of etcd or of a node's secrets, on real processes.
#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/ids.h"
#include "metastore/cluster/copy_check.h"
#include "metastore/frsm/wire.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/metastore_fixture.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

void await_status_says(Cluster& cluster, size_t node, const std::string& text) {
  wait_until("status says: " + text,
             [&] { return contains(cluster[node].vdisk({"status", "--json"}).out, text); });
}

// Copies the node's store as a snapshot of its machine's drive would.
void copy_while_running(Cluster& cluster, size_t node, const std::string& to) {
  cluster.signal(node, SIGSTOP);
  run_ok({"cp", "-a", cluster[node].store, to});
  cluster.signal(node, SIGCONT);
}

void swap_folders(const std::string& one, const std::string& other) {
  fs::rename(one, one + ".aside");
  fs::rename(other, one);
  fs::rename(one + ".aside", other);
}

std::string version_in_etcd(Cluster& cluster, const std::string& id) {
  const auto found =
      must(cluster.etcd_client(std::chrono::seconds(5))->get("/vdisk/default/versions/" + id, ""));
  return found.empty() ? "" : found.front().value;
}

TEST_CASE("old copy: one taken while its node ran makes no quorum with a node that was away") {
  Cluster cluster(3);
  const std::string copy = cluster[2].path("copy");
  cluster[0].ok({"create", "early", "1M"});
  copy_while_running(cluster, 2, copy);
  cluster.stop(1, SIGTERM);
  const std::string id = cluster.status(0)["cluster"]["nodes"][2]["id"];
  const std::string before = version_in_etcd(cluster, id);
  cluster[0].ok({"import", "-", "late"}, "only on two nodes");
  wait_until("etcd has heard of it",
             [&] { return before.empty() || version_in_etcd(cluster, id) != before; });
  cluster.stop(2);
  cluster.stop(0);

  swap_folders(cluster[2].store, copy);
  cluster.start(1);
  const Outcome listed = cluster[2].vdisk({"list"});
  CAPTURE(listed.out);
  REQUIRE(contains(listed.err, "its store is an old copy"));
  CHECK(cluster.status(1)["cluster"]["unavailable_ranges"] == 32);
  cluster[2].refuses({"serve"}, 1, "move the store aside");

  // The attempt has cost the latest store nothing.
  swap_folders(cluster[2].store, copy);
  cluster.start(2);
  CHECK(cluster[1].content("late") == "only on two nodes");
}

TEST_CASE("old copy: without etcd the other nodes find it out, and let the latest store in") {
  Cluster cluster(3);
  const std::string copy = cluster[2].path("copy");
  copy_while_running(cluster, 2, copy);
  cluster[0].ok({"import", "-", "d"}, "kept");
  cluster.stop(2, SIGTERM);
  cluster.stop_etcd();

  swap_folders(cluster[2].store, copy);
  REQUIRE(contains(cluster[2].vdisk({"list"}).err, "has heard from a later one"));
  wait_until("it counts as down",
             [&] { return cluster.status(0)["cluster"]["nodes"][2]["up"] == false; });
  swap_folders(cluster[2].store, copy);
  cluster.start(2);
  wait_until("it is let in",
             [&] { return cluster.status(0)["cluster"]["nodes"][2]["up"] == true; });
  await_status_says(cluster, 2, "no leader can be replaced");

  // After a power cut everywhere, a node that can ask nobody waits.
  for (size_t node = 0; node < 3; ++node) cluster.stop(node);
  cluster.start(0);
  cluster.start(2);
  await_status_says(cluster, 2, "does not vote or serve until");
  cluster.start_etcd();
  wait_until("it votes", [&] { return cluster.status(2)["cluster"]["unavailable_ranges"] == 0; });
  CHECK(cluster[2].content("d") == "kept");
}

TEST_CASE("old copy: a second process with a copy of a running node's store does not disturb it") {
  Cluster cluster(3);
  const Sandbox twin;
  copy_while_running(cluster, 2, twin.store);
  cluster[0].ok({"create", "d", "1M"});
  Words join = Words{"cluster", "join"} + cluster.enrollment(2);
  *std::ranges::find(join, cluster.address(2)) = free_address();
  CHECK(twin.vdisk(join).code == 1);
  for (int start = 0; start < 3; ++start) CHECK(twin.vdisk({"list"}).code == 1);
  REQUIRE(cluster.status(0)["cluster"]["nodes"][2]["address"] == cluster.address(2));

  cluster.stop(0, SIGTERM);  // Every quorum now needs the original.
  cluster[2].ok({"create", "e", "1M"});
  CHECK(cluster[1].disk_names() == Words{"d", "e"});
}

TEST_CASE("old copy: a cluster's only store is salvaged when the user insists") {
  Cluster cluster(1);
  const std::string copy = cluster[0].path("copy");
  cluster[0].ok({"import", "-", "d"}, "kept");
  copy_while_running(cluster, 0, copy);
  cluster[0].ok({"import", "-", "lost"}, "lost");
  cluster.stop(0, SIGTERM);
  swap_folders(cluster[0].store, copy);
  cluster[0].refuses({"list"}, 1, "vdisk salvage");
  cluster[0].refuses({"salvage"}, 1, "add --force");
  cluster[0].ok({"salvage", "--force"});
  cluster.start(0);
  CHECK(cluster[0].disk_names() == Words{"d"});
  CHECK(cluster[0].content("d") == "kept");
  wait_until("ids are skipped", [&] { return !fs::exists(cluster[0].store + "/skip-ids"); });
  cluster[0].ok({"import", "-", "later"}, "later");
  CHECK(std::ranges::any_of(fs::directory_iterator(cluster[0].store + "/drive/groups"),
                            [](const auto& file) {
                              return std::stoull(file.path().filename(), nullptr, 16) > UINT32_MAX;
                            }));
}

TEST_CASE("etcd: a login works while authentication is off, and after a restore from a backup") {
  Cluster cluster(0);
  Sandbox& node = cluster[cluster.prepare()];
  spit(node.path("password"), "first");
  const Words login{"--etcd-user", "root", "--etcd-password-file", node.path("password")};
  const bool has_authentication = GENERATE(false, true);
  const auto turn_on = [&] {
    cluster.etcdctl({"user", "add", "root:first"});
    cluster.etcdctl({"auth", "enable"});
  };
  if (has_authentication) turn_on();
  node.ok(Words{"cluster", "init"} + cluster.enrollment(0) + login);
  cluster.start(0);
  cluster.settle();
  cluster.await_health(0, "ok");

  if (!has_authentication) {
    turn_on();
    cluster.etcdctl({"--user", "root:first", "user", "add", "other:unused"});
    cluster.etcdctl({"--user", "root:first", "user", "grant-role", "other", "root"});
    cluster.await_health(0, "ok");
    run_ok({"env", "-i", "ETCDCTL_API=3", "/usr/bin/etcdctl", "--endpoints",
            cluster.access().etcd.endpoints.front(), "--user", "root:first", "user", "passwd",
            "root", "--interactive=false"},
           "second\n");
    await_status_says(cluster, 0, "authentication failed");
    return;
  }
  // The node's next token is from a later point in etcd's log than the backup has.
  cluster.etcd().pause();
  run_ok({"cp", "-a", cluster.etcd_folder(), node.path("backup")});
  cluster.etcd().resume();
  const auto etcd = metastore::Etcd::connect(cluster.access().etcd, std::chrono::seconds(5));
  for (int key = 0; key < 300; ++key) must(etcd->swap(fmt::format("/other/{}", key), 0, ""));
  const auto restart_etcd = [&](bool from_backup) {
    cluster.stop_etcd();
    await_status_says(cluster, 0, "etcd at");
    if (from_backup) swap_folders(cluster.etcd_folder(), node.path("backup"));
    cluster.start_etcd();
    cluster.await_health(0, "ok");
  };
  restart_etcd(false);
  restart_etcd(true);
}

TEST_CASE("etcd: status names a full etcd, an entry that cannot be decoded, and lost secrets") {
  Cluster cluster(1, {.etcd_site = {{"env", "ETCD_QUOTA_BACKEND_BYTES=2000000"}}});
  const auto etcd = cluster.etcd_client(std::chrono::seconds(5));
  const auto is_told = [&](const std::string& text) {
    const nlohmann::json status = cluster.status(0);
    return status["health"] != "ok" && contains(status["problems"].dump(), text);
  };

  const std::string key = cluster[0].store + "/secrets/node/key.pem";
  fs::rename(key, cluster[0].path("key"));
  CHECK(is_told("would not start again"));
  spit(key, "not a key");
  REQUIRE(is_told("would not start again"));
  fs::rename(cluster[0].path("key"), key);
  cluster.await_health(0, "ok");

  const std::string entry = "/vdisk/default/nodes/" + format_id(7);
  must(etcd->swap(entry, 0, "garbage"));
  await_status_says(cluster, 0, "cannot be decoded");
  cluster.etcdctl({"del", entry});
  cluster.await_health(0, "ok");

  int filled = 0;
  wait_until("etcd is full", [&] {
    return !etcd->swap(fmt::format("/other/{}", filled++), 0, std::string(500 * kKiB, 'x'));
  });
  await_status_says(cluster, 0, "alarm disarm");
}

TEST_CASE("etcd: status names a certificate that has expired") {
  const Sandbox certs;
  Cluster cluster(1);
  const std::string stored = cluster[0].store + "/secrets/node/cert.pem";
  const std::string authority = parent_of(cluster.certs(0));
  cluster.stop(0, SIGTERM);
  run_ok({"openssl", "x509", "-x509toreq", "-in", stored, "-key", cluster.certs(0) + "/key.pem",
          "-copy_extensions", "copy", "-out", certs.path("request")});
  run_ok({"openssl", "x509", "-req", "-in", certs.path("request"), "-copy_extensions", "copy",
          "-CA", authority + "/ca.pem", "-CAkey", authority + "/ca-key.pem", "-days", "-1", "-out",
          certs.path("expired")});
  spit(stored, slurp(certs.path("expired")));
  CHECK(contains(cluster[0].ok({"status"}), "certificate has expired"));

  cluster[0].ok(Words{"cluster", "join"} + cluster.enrollment(0));
  CHECK(!contains(cluster[0].ok({"status"}), "expired"));
}

TEST_CASE("cluster: no command takes or overwrites what the user did not name") {
  Cluster cluster(1);
  Sandbox& next = cluster[cluster.prepare()];

  const std::string certs = parent_of(cluster.certs(0));
  fs::create_directory(certs + "/mine");
  spit(certs + "/mine/key.pem", "mine");
  next.refuses({"cluster", "certs", certs, "mine"}, 1, "is taken");
  CHECK(slurp(certs + "/mine/key.pem") == "mine");
  const std::string key = slurp(certs + "/ca-key.pem");
  fs::remove(certs + "/ca.pem");
  next.refuses({"cluster", "certs", certs, "more"}, 1, "put that back");
  CHECK(slurp(certs + "/ca-key.pem") == key);

  // A node whose name is merely this machine's.
  const Sandbox namesake;
  Words unnamed = cluster.enrollment(1);
  unnamed.erase(unnamed.begin(), unnamed.begin() + 2);
  namesake.ok(Words{"cluster", "join"} + unnamed);
  *std::ranges::find(unnamed, cluster.address(1)) = free_address();
  Sandbox().refuses(Words{"cluster", "join", "--replace"} + unnamed, 1, "name it with --name");

  // Another node's drive, which has no data yet.
  const std::string superblock = slurp(namesake.store + "/drive/vdisk-drive");
  const std::string shared = next.path("shared");
  fs::copy(namesake.store + "/drive", shared, fs::copy_options::recursive);
  cluster[0].refuses({"drive", "add", shared}, 1, "");
  CHECK(slurp(shared + "/vdisk-drive") == superblock);

  // The name of a running cluster whose layout etcd has lost.
  cluster.etcdctl({"del", "/vdisk/default/layout"});
  const Words init = Words{"cluster", "init"} + cluster.enrollment(1);
  next.refuses(init, 1, "vdisk cluster restore");

  // A node's metadata, under a label from before its cluster.
  const Sandbox founder;
  founder.ok({"import", "-", "d"}, "kept");
  const std::string label = founder.store + "/vdisk-store";
  const std::string old_label = slurp(label);
  founder.ok(init + Words{"--cluster", "second"});
  CHECK(founder.disk_names() == Words{"d"});
  const std::string new_label = slurp(label);
  spit(label, old_label);
  founder.refuses({"list"}, 1, "put back the latest label");
  founder.refuses(init + Words{"--cluster", "third"}, 1, "put back the latest label");
  spit(label, new_label);
  CHECK(founder.disk_names() == Words{"d"});
}

TEST_CASE("old copy: a node that goes back in time while it runs is found out by another") {
  namespace frsm = metastore::frsm;
  using metastore::CopyCheck;
  frsm::Layout layout = frsm::Layout::first({1}, {{1}, "a", "", "", {1}}, 1);
  layout.members.push_back({{2}, "b", "", "", {1}});
  CopyCheck other({{2}, {1}}, {}, {}, CopyCheck::State::kCurrent);
  frsm::Duration now{};
  const auto exchange = [&](CopyCheck& node) {
    std::vector<frsm::Frame> questions;
    std::vector<frsm::Frame> answers;
    node.tick(layout, now += std::chrono::seconds(1), questions);
    for (const frsm::Frame& question : questions)
      other.receive(must(frsm::decode_frame({1}, encode_frame({1}, question))), layout, now,
                    answers);
    for (const frsm::Frame& answer : answers) node.receive(answer, layout, now, questions);
    return node.state();
  };

  CopyCheck original({{1}, {1}}, {}, {}, CopyCheck::State::kCurrent);
  original.note_commits(9);
  CHECK(exchange(original) == CopyCheck::State::kCurrent);
  CopyCheck resumed({{1}, {1}}, {}, {}, CopyCheck::State::kCurrent);
  resumed.note_commits(8);
  CHECK(exchange(resumed) == CopyCheck::State::kOldCopy);
  // An old copy is also found out if etcd has let it in, and it has made more commits since.
  CopyCheck restarted({{1}, {2}}, {{1}, 8}, {}, CopyCheck::State::kCurrent);
  restarted.note_commits(20);
  CHECK(exchange(restarted) == CopyCheck::State::kOldCopy);
  CopyCheck latest({{1}, {2}}, {{1}, 9}, {}, CopyCheck::State::kChecking);
  CHECK(exchange(latest) == CopyCheck::State::kChecking);
  CHECK(latest.has_answered({2}));
}

}  // namespace
}  // namespace vdisk::test
