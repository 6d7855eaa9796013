// Tests that this release opens the stores, streams and clusters in tests/fixtures, which earlier
// releases wrote.
#include <filesystem>
#include <sstream>

#include "tests/support/check.h"
#include "tests/support/cluster.h"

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

TEST_CASE("compatibility: each release's cluster opens whole, also with a node down") {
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
  }
}

}  // namespace
}  // namespace vdisk::test
