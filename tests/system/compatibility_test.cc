// What earlier releases wrote.
#include <filesystem>
#include <sstream>

#include "tests/support/check.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

TEST_CASE("compatibility: what each release stored and sent opens whole") {
  size_t releases = 0;
  for (const auto& entry : fs::directory_iterator(VDISK_SOURCE_DIR "/tests/fixtures")) {
    const std::string folder = entry.path();
    CAPTURE(folder);
    const auto check_sums = [&](const Sandbox& in, const std::string& sums) {
      std::istringstream lines(slurp(fmt::format("{}/{}", folder, sums)));
      for (std::string sum, ref; lines >> sum >> ref;)
        CHECK(run_ok({"sha256sum"}, in.content(ref)).starts_with(sum));
    };
    const Sandbox old;
    fs::create_directory(old.store);
    run_ok({"tar", "--no-same-owner", "-C", old.store, "-xf", folder + "/store.tar.xz"});
    check_sums(old, "store.sums");
    CHECK(old.json({"info", "live"}, "/iops") == "5000");
    old.ok({"scrub"});
    old.ok({"dedup"});
    check_sums(old, "store.sums");

    const Sandbox target;
    target.ok({"receive", "live"}, slurp(folder + "/whole.stream"));
    target.ok({"receive", "live"}, slurp(folder + "/changes.stream"));
    check_sums(target, "streams.sums");
    old.ok({"snapshot", "live@now"});
    target.ok({"receive", "live"}, old.ok({"send", "live@now", "--since", "live@b"}));
    CHECK((target.content("live") == old.content("live")));
    ++releases;
  }
  CHECK(releases > 0);
}

}  // namespace
}  // namespace vdisk::test
