// No option, and no step that an error suggests, destroys what the user did not name.
#include <filesystem>

#include "tests/support/check.h"
#include "tests/support/mounts.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

// Returns the command that `error` suggests: the text in quotes that starts with `start`.
std::string suggested(const std::string& error, const std::string& start) {
  const size_t from = error.find("'" + start);
  REQUIRE(from != std::string::npos);
  const size_t to = std::min(error.find("' on host", from), error.rfind('\''));
  return error.substr(from + 1, to - from - 1);
}

TEST_CASE_METHOD(Sandbox, "advice: a suggested rollback acts on the copy, wherever it is pasted") {
  Sandbox copy;
  copy.store = copy.path("a $copy;\n of it");
  const Words mirror{"mirror", "run",
                     "d",      "--once",
                     "--to",   fmt::format("'{}' --store '{}'", vdisk_program(), copy.store)};
  ok({"import", "-", "d"}, "first");
  ok(mirror);
  copy.ok({"set", "d", "readonly=off"});
  copy.ok({"resize", "d", "9"});
  copy.ok({"set", "d", "readonly=on"});
  ok({"resize", "d", "7"});

  const Outcome refused = vdisk(mirror);
  CHECK(contains(refused.err, "the other store"));
  // Paste the suggestion as a user at the source would, with the source as the default store.
  run_ok({"env", "VDISK_STORE=" + store, "bash", "-c",
          "vdisk() { \"$0\" \"$@\"; }; " + suggested(refused.err, "vdisk rollback"),
          vdisk_program()});
  CHECK(content("d").size() == 7);
  CHECK(copy.content("d") == "first");
}

TEST_CASE_METHOD(Sandbox, "advice: no target replaces or hides a file of any store or drive") {
  Sandbox other;
  other.ok({"import", "-", "kept"}, "theirs");
  ok({"create", "d", "1M"});
  ok({"drive", "add", path("second")});
  const std::string group = fs::directory_iterator(other.store + "/drive/groups")->path();
  fs::create_symlink(group, path("link"));
  for (const std::string& target :
       {group, path("link"), path("second/vdisk-drive"), path("second/groups/new"),
        other.store + "/vdisk-store", other.store + "/meta/CURRENT"}) {
    refuses({"export", "d", target}, 1, "among the files of the store or drive");
    refuses({"export", "d", target, "--force"}, 1, "among the files");
    refuses({"export", "d", target, "--force", "--format", "qcow2"}, 1, "among the files");
  }
  refuses({"drive", "add", other.store + "/meta/more"}, 1, "among the files");
  CHECK(contains(run(Words{"timeout", "20"} + command({"mount", path("second/groups")})).err,
                 "among the files"));
  CHECK(other.content("kept") == "theirs");
  CHECK(json({"status"}, "/health") == "\"ok\"");
  ok({"export", "d", path("second/beside.img")});
}

TEST_CASE_METHOD(Sandbox, "advice: a file with data is not removed to make way for a socket") {
  ok({"create", "d", "1M"});
  for (const char* name : {"/control.sock", "/data.sock", "/nbd.sock"}) {
    fs::remove(store + name);
    spit(store + name, "precious");
    ok({"list"});
    const Outcome served = run(Words{"timeout", "20"} + command({"serve"}));
    CHECK(contains(served.err, "move it away"));
    CHECK(slurp(store + name) == "precious");
    fs::remove(store + name);
  }
}

// Two FUSE mounts of one store stand in for two machines that mount it over NFS. Like NFS, FUSE
// forwards a lock on a file to the underlying file system, but keeps a lock on a folder local to
// the mount.
struct TwoMachines : MountSandbox {
  ~TwoMachines() {
    for (const char* machine : {"one", "two"}) run({"fusermount3", "-uzq", path(machine)});
  }

  Words on(const std::string& machine, const Words& arguments) const {
    return Words{vdisk_program(), "--store", path(machine)} + arguments;
  }
};

TEST_CASE_METHOD(TwoMachines, "lock: a store that two machines mount is held by one at a time") {
  if (!can_use_as_root("/dev/fuse") || !available_or_skip(fs::exists("/usr/bin/bindfs"), "bindfs"))
    return;
  ok({"create", "d", "1M"});
  std::vector<std::unique_ptr<Process>> mounts;
  for (const char* machine : {"one", "two"}) {
    fs::create_directory(path(machine));
    mounts.push_back(std::make_unique<Process>(
        Words{"bindfs", "-f", "--multithreaded", "--enable-lock-forwarding", "-o",
              "attr_timeout=0,entry_timeout=0", store, path(machine)}));
    wait_until("it is mounted", [&] { return fs::exists(path(machine) + "/vdisk-store"); });
  }
  Process importing(on("one", {"import", "-", "e", "--format", "raw"}));
  importing.feed(std::string(4 << 20, 'x'));
  wait_until("the import holds the store", [&] { return fs::exists(store + "/control.sock"); });

  constexpr int kStillWaiting = 124;
  CHECK(run(Words{"timeout", "2"} + on("two", {"list"})).code == kStillWaiting);
  Process creating(on("two", {"create", "f", "1M"}));
  CHECK(importing.wait().code == 0);
  CHECK(creating.wait().code == 0);
  CHECK(disk_names() == Words{"d", "e", "f"});
}

TEST_CASE_METHOD(Sandbox, "lock: the folder is locked too, which is all that release 0.1.0 sees") {
  serve();
  CHECK(run({"flock", "--nonblock", store, "true"}).code == 1);
}

}  // namespace
}  // namespace vdisk::test
