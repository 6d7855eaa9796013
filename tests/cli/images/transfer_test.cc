// Tests import and export through files, pipes, block devices and NBD, and what happens when one is
// interrupted.
#include <filesystem>

#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

TEST_CASE_METHOD(Sandbox, "transfer: an ext4 image goes in three ways, and comes out whole") {
  const std::string image = path("ext4.img");
  run_ok({"/sbin/mke2fs", "-q", "-t", "ext4", "-d", "/usr/include/c++", image, "96M"});
  ok({"import", image, "imported"});
  ok({"create", "converted", "96M"});
  ok({"create", "copied", "96M"});
  serve();
  run_ok({"qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, uri("converted")});
  run_ok({"nbdcopy", image, uri("copied")});
  ok({"import", uri("copied"), "again"});
  stop_server(SIGKILL);
  serve();

  for (const std::string name : {"imported", "converted", "copied", "again"}) {
    CAPTURE(name);
    CHECK(run({"qemu-img", "compare", "-f", "raw", "-F", "raw", image, uri(name)}).code == 0);
    ok({"export", name, path(name)});
    CHECK(run({"cmp", image, path(name)}).code == 0);
    CHECK(run({"/sbin/e2fsck", "-fn", path(name)}).code == 0);
    CHECK(space_used(path(name)) < 48 * kMiB);
  }
}

TEST_CASE_METHOD(Sandbox, "transfer: pipes carry any size, even between disks of one store") {
  if (GENERATE(false, true)) serve();
  const std::string image = patchy_image(10 * kMiB + 123);
  ok({"import", "-", "a"}, image);
  ok({"import", "-", "empty", "--format", "raw"});
  run_ok(Words{"bash", "-o", "pipefail", "-c", R"("$@" export a - | "$@" import - b)", "-"} +
         command({}));
  CHECK((content("b") == image));
  CHECK(number({"info", "b"}, "/allocated") < 2 * kMiB);
  CHECK(content("empty").empty());
  refuses({"import", "/dev/null", "a", "--format", "raw"}, 1, "already exists");
  const Outcome full = vdisk({"export", "a", "/dev/full"});
  CHECK((full.code == 1 && contains(full.err, "No space")));
}

TEST_CASE_METHOD(Sandbox, "transfer: a huge sparse file goes in and out as holes") {
  spit(path("in"), "start");
  fs::resize_file(path("in"), kTiB + 1);
  ok({"import", path("in"), "d"});
  ok({"export", "d", path("out")});
  CHECK(fs::file_size(path("out")) == kTiB + 1);
  CHECK(space_used(path("")) < kMiB);
}

TEST_CASE_METHOD(Sandbox, "transfer: export overwrites only with --force, and only when whole") {
  ok({"import", "-", "d"}, "new");
  spit(path("out"), "precious and longer");
  fs::permissions(path("out"), fs::perms::owner_all);
  refuses({"export", "d", path("out")}, 1, "--force");
  refuses({"export", "none", path("out"), "--force"}, 1, "no disk");
  refuses({"export", "d", store + "/vdisk-store", "--force"}, 1, "within the store");
  refuses({"export", "d", path("none/out")}, 1, "No such file");
  CHECK(slurp(path("out")) == "precious and longer");
  ok({"export", "d", path("out"), "--force"});
  CHECK(slurp(path("out")) == "new");
  CHECK(fs::status(path("out")).permissions() == fs::perms::owner_all);

  const fs::path group = fs::directory_iterator(store + "/drive/groups")->path();
  spit(group, slurp(group).replace(600, 1, "!"));
  refuses({"export", "d", path("out"), "--force"}, 1, "damaged");
  refuses({"export", "d", path("other")}, 1, "damaged");
  CHECK(slurp(path("out")) == "new");
  CHECK(std::distance(fs::directory_iterator(path("")), {}) == 2);
}

TEST_CASE_METHOD(Sandbox, "transfer: export to an NBD URI replaces what was there") {
  const std::string image = patchy_image(10 * kMiB + 123);
  serve();
  ok({"import", "-", "from"}, image);
  ok({"import", "-", "to"}, std::string(image.size(), 'x'));
  ok({"create", "small", "1M"});
  refuses({"export", "from", uri("to")}, 1, "--force");
  refuses({"export", "from", uri("small"), "--force"}, 1, "larger");
  ok({"export", "from", uri("to"), "--force"});
  CHECK((content("to") == image));
}

TEST_CASE_METHOD(Sandbox, "transfer: block devices work both ways") {
  if (!can_use_as_root("/dev/loop-control")) return;
  std::string image = patchy_image(10 * kMiB + 123);
  spit(path("backing"), std::string(12 * kMiB, 'x'));
  const LoopDevice loop(path("backing"));
  const std::string& device = loop.path();

  ok({"import", "-", "d"}, image);
  refuses({"export", "d", device}, 1, "--force");
  ok({"export", "d", device, "--force"});
  ok({"import", device, "back"});
  image.resize(12 * kMiB, 'x');
  CHECK((content("back") == image));
}

TEST_CASE_METHOD(Sandbox, "transfer: an interrupted import leaves no disk, and blocks no command") {
  const int signal = GENERATE(SIGINT, SIGKILL);
  if (GENERATE(false, true)) serve();
  Process importing(command({"import", "-", "d"}));
  REQUIRE(importing.feed(Random(1).bytes(4 * kMiB)));
  ok({"create", "other", "1"});
  CHECK(importing.stop(signal).code == 128 + signal);
  CHECK(disk_names() == Words{"other"});
  ok({"import", "-", "d"}, "again");
}

TEST_CASE_METHOD(Sandbox, "transfer: a pipe into a server that is starting does not hold it up") {
  const std::string image = Random(1).bytes(4 * kMiB);
  ok({"import", "-", "a"}, image);
  ok({"create", "b", "4M"});
  const Process server(command({"serve"}));
  wait_until("the socket is there", [&] { return fs::exists(socket()); });
  run_ok(Words{"bash", "-c", R"("${@:2}" export a - | nbdcopy - "$1")", "-", uri("b")} +
         command({}));
  CHECK((content("b") == image));
}

TEST_CASE_METHOD(Sandbox, "transfer: a server waits for an import that holds the store") {
  Process importing(command({"import", "-", "d"}));
  const std::string image = Random(1).bytes(2 * kMiB);
  REQUIRE(importing.feed(image));
  const Process server(command({"serve"}));
  wait_until("the server says that it waits", [&] { return contains(server.err(), "waiting"); });
  CHECK(importing.wait().code == 0);
  CHECK((run_ok({"nbdcopy", uri("d"), "-"}) == image));
}

}  // namespace
}  // namespace vdisk::test
