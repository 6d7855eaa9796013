// Tests that this release opens the stores, streams and clusters in tests/fixtures, which earlier
// releases wrote, and that it upgrades them while they are in use.
#include <filesystem>
#include <nlohmann/json.hpp>
#include <sstream>

#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

Words releases() {
  Words folders;
  for (const auto& entry : fs::directory_iterator(VDISK_SOURCE_DIR "/tests/fixtures"))
    folders.push_back(entry.path());
  CHECK(!folders.empty());
  return folders;
}

void check_sums(const Sandbox& in, const std::string& path) {
  std::istringstream lines(slurp(path));
  size_t checked = 0;
  for (std::string sum, ref; lines >> sum >> ref; ++checked)
    CHECK(run_ok({"sha256sum"}, in.content(ref)).starts_with(sum));
  CHECK(checked > 0);
}

// A guest that writes to a new clone of the fixture's disk "live", and checks each read. It also
// reads that disk and its snapshot, which share their data with the clone. Any error fails the
// test.
class FixtureGuest {
 public:
  explicit FixtureGuest(const Sandbox& at)
      : live_(at.content("live")),
        snapshot_(at.content("live@a")),
        written_(live_),
        clone_(uri_of_new_clone(at)),
        live_client_(at.uri("live")),
        snapshot_client_(at.uri("live@a")),
        thread_([this](uint64_t round) { step(round); }) {}

  void await_progress() { thread_.wait_for_more(20); }
  // Stops the guest, and returns what the clone must hold.
  std::string finish() {
    await_progress();
    thread_.stop();
    clone_.flush();
    return written_;
  }

 private:
  static std::string uri_of_new_clone(const Sandbox& at) {
    at.ok({"clone", "live", "guest"});
    return at.uri("guest");
  }

  void step(uint64_t round) {
    constexpr uint64_t kMost = 10000;
    // The fixtures have their data in the first 180,000 bytes.
    const uint64_t offset = random_.between(0, 180000 - 2 * kMost);
    const std::string bytes = random_.bytes(random_.between(1, kMost));
    clone_.write(offset, bytes, round % 8 == 0 ? LIBNBD_CMD_FLAG_FUA : 0);
    written_.replace(offset, bytes.size(), bytes);
    const uint64_t at = random_.between(0, 180000 - kMost);
    ensure(clone_.read(at, kMost) == written_.substr(at, kMost), "the clone has lost a write");
    ensure(live_client_.read(at, kMost) == live_.substr(at, kMost), "the disk has changed");
    ensure(snapshot_client_.read(at, kMost) == snapshot_.substr(at, kMost),
           "the snapshot has changed");
  }

  Random random_{1};
  const std::string live_;
  const std::string snapshot_;
  std::string written_;
  const Nbd clone_;
  const Nbd live_client_;
  const Nbd snapshot_client_;
  Repeater thread_;
};

void run_passes(const Sandbox& in) {
  for (const char* pass : {"gc", "dedup", "scrub"}) in.ok({pass});
}

TEST_CASE("compatibility: what each release stored and sent opens whole") {
  for (const std::string& folder : releases()) {
    CAPTURE(folder);
    const Sandbox old;
    fs::create_directory(old.store);
    run_ok({"tar", "--no-same-owner", "-C", old.store, "-xf", folder + "/store.tar.xz"});
    check_sums(old, folder + "/store.sums");
    CHECK(old.json({"info", "live"}, "/iops") == "5000");
    old.ok({"scrub"});
    old.ok({"dedup"});
    check_sums(old, folder + "/store.sums");

    const Sandbox target;
    target.ok({"receive", "live"}, slurp(folder + "/whole.stream"));
    target.ok({"receive", "live"}, slurp(folder + "/changes.stream"));
    check_sums(target, folder + "/streams.sums");
    old.ok({"snapshot", "live@now"});
    target.ok({"receive", "live"}, old.ok({"send", "live@now", "--since", "live@b"}));
    CHECK((target.content("live") == old.content("live")));
  }
}

TEST_CASE("compatibility: 0.1.0's store is served before, during and after an upgrade") {
  const std::string folder = VDISK_SOURCE_DIR "/tests/fixtures/0.1.0";
  Sandbox old;
  fs::create_directory(old.store);
  run_ok({"tar", "--no-same-owner", "-C", old.store, "-xf", folder + "/store.tar.xz"});
  old.serve();
  std::string written;
  {
    FixtureGuest guest(old);
    guest.await_progress();
    old.ok({"drive", "add", old.path("second")});
    run_passes(old);
    CHECK(old.label_version() == 1);
    CHECK(old.json({"status"}, "/format") == "1");
    CHECK(old.json({"status"}, "/health") == "\"ok\"");
    CHECK(contains(old.ok({"status"}), "run 'vdisk upgrade'"));

    CHECK(nlohmann::json::parse(old.ok({"upgrade", "--json"})) ==
          nlohmann::json{{"format", 2}, {"previous_format", 1}, {"converted", true}});
    CHECK(old.label_version() == 2);
    CHECK(old.json({"status"}, "/format") == "2");
    CHECK(old.json({"status"}, "/converting") == "false");
    CHECK(old.json({"upgrade"}, "/converted") == "false");
    guest.await_progress();
    run_passes(old);
    written = guest.finish();
  }
  old.stop_server(SIGKILL);
  run_passes(old);
  check_sums(old, folder + "/store.sums");
  CHECK((old.content("guest") == written));
}

// Release 0.1.0's cluster is upgraded once it is whole again.
void upgrade_fixture_cluster(Cluster& cluster, const std::string& sums) {
  cluster[1].refuses({"upgrade"}, 1, "node 'n0' does not answer");
  for (size_t node = 0; node < 3; ++node) CHECK(cluster[node].label_version() == 1);
  CHECK(cluster.status(1)["format"] == 1);
  cluster.start(0);
  cluster.settle();

  FixtureGuest guest(cluster[0]);
  guest.await_progress();
  CHECK(contains(cluster[1].ok({"upgrade"}), "from format 1 to 2"));
  for (size_t node = 0; node < 3; ++node) {
    CHECK(cluster[node].label_version() == 2);
    CHECK(cluster.status(node)["format"] == 2);
  }
  CHECK(present(must(metastore::Registry(cluster.access(), std::chrono::seconds(5)).read()).layout)
            .version == 2);
  guest.await_progress();
  run_passes(cluster[2]);
  const std::string written = guest.finish();
  CHECK((cluster[2].content("guest") == written));

  cluster.stop(1, SIGTERM);
  CHECK(contains(cluster[2].ok({"upgrade"}), "already"));
  check_sums(cluster[2], sums);
}

TEST_CASE(
    "compatibility: each release's cluster opens whole, also with a node down, and upgrades") {
  for (const std::string& folder : releases()) {
    CAPTURE(folder);
    const Sandbox unpacked;
    run_ok({"tar", "--no-same-owner", "-C", unpacked.path(""), "-xf", folder + "/cluster.tar.xz"});
    Cluster cluster(0);
    must(cluster.etcd_client(std::chrono::seconds(5))
             ->swap("/vdisk/default/layout", 0, slurp(unpacked.path("layout"))));
    for (size_t node = 0; node < 3; ++node)
      fs::rename(unpacked.path(fmt::format("node{}", node + 1)), cluster[cluster.prepare()].store);
    // Each node joins twice, so that none remembers an address from outside this test.
    for (size_t turn = 0; turn < 6; ++turn)
      cluster[turn % 3].ok(Words{"cluster", "join"} + cluster.enrollment(turn % 3));

    cluster.start(0);
    cluster.start(2);
    check_sums(cluster[0], folder + "/cluster.sums");
    cluster.start(1);
    cluster.settle();
    cluster.await_safe(1);
    cluster[1].ok({"scrub"});
    cluster[1].ok({"gc"});
    cluster.stop(0, SIGTERM);
    check_sums(cluster[1], folder + "/cluster.sums");
    if (folder.ends_with("/0.1.0")) upgrade_fixture_cluster(cluster, folder + "/cluster.sums");
  }
}

}  // namespace
}  // namespace vdisk::test
