// The vdisk program as a user runs it: the everyday commands, bad input, and finding the store.
#include <filesystem>
#include <list>

#include "tests/support/check.h"
#include "tests/support/nbd_client.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

TEST_CASE_METHOD(Sandbox, "command: a disk's whole life, with a server and without") {
  const bool served = GENERATE(false, true);
  CAPTURE(served);
  const pid_t pid = served ? serve().pid() : 0;
  ok({"import", "-", "a"}, "first");
  CHECK(json({"status"}, "/serving") == (served ? "true" : "false"));
  CHECK(json({"status"}, "/pid") == (served ? std::to_string(pid) : "null"));
  CHECK(json({"status"}, "/health") == "\"ok\"");

  ok({"create", "list", "1.5k"});
  CHECK(json({"list"}, "/1/size") == "1536");
  ok({"snapshot", "a@one", "list@one"});
  ok({"resize", "a", "2", "--shrink"});
  ok({"resize", "a", "+2"});
  CHECK(content("a") == std::string("fi\0\0", 4));
  ok({"snapshot", "a@0-two"});
  ok({"clone", "a", "live"});
  ok({"rollback", "a@one"});
  ok({"rename", "a", "b"});
  CHECK(content("b") == "first");
  CHECK(content("live") == content("b@0-two"));
  CHECK(json({"info", "b"}, "/snapshots/1/name") == "\"0-two\"");
  CHECK(json({"info", "b"}, "/allocated") == "5");
  CHECK(json({"info", "b@0-two"}, "/size") == "4");
  CHECK(contains(ok({"info", "b"}), "b@one"));
  CHECK(contains(ok({"list"}), "1.5 KiB"));

  refuses({"create", "b", "1"}, 1, "'b' already exists");
  refuses({"clone", "b", "live"}, 1, "'live' already exists");
  refuses({"rename", "b", "live"}, 1, "'live' already exists");
  refuses({"info", "a"}, 1, "no disk 'a'");
  refuses({"rollback", "b@none"}, 1, "no snapshot 'b@none'");
  refuses({"resize", "b", "1"}, 1, "--shrink");
  refuses({"delete", "b"}, 1, "--with-snapshots");
  refuses({"snapshot", "live@new", "b@one"}, 1, "'b@one' already exists");
  refuses({"snapshot", "live@new", "none@new"}, 1, "no disk 'none'");
  refuses({"snapshot", "live@new", "live@new"}, 2, "twice");
  CHECK(json({"info", "live"}, "/snapshots") == "[]");

  ok({"delete", "b@one"});
  ok({"delete", "b", "--with-snapshots"});
  CHECK(disk_names() == Words{"list", "live"});
  ok({"create", "b", "0"});
  CHECK(json({"info", "b"}, "/snapshots") == "[]");
}

TEST_CASE_METHOD(Sandbox, "command: only delete and rollback are refused on a disk in use") {
  serve();
  ok({"create", "d", "1M"});
  {
    const Nbd client(uri("d"));
    client.write(0, "unflushed");
    CHECK(json({"info", "d"}, "/allocated") == "4096");
    ok({"snapshot", "d@s"});
    ok({"clone", "d", "c"});
    CHECK(content("c").starts_with("unflushed"));
    CHECK(content("d") == content("d@s"));
    ok({"rename", "d", "e"});
    refuses({"rename", "c", "d"}, 1, "still attached as 'd'");
    refuses({"rollback", "e@s"}, 1, "attached");
    refuses({"delete", "e", "--with-snapshots"}, 1, "attached");
    ok({"resize", "e", "4k", "--shrink"});
    CHECK(client.read(0, 9) == "unflushed");
    CHECK(nbd_errno_of([&] { client.write(8192, "past the new end"); }) == EIO);
  }
  {
    const Nbd client(uri("e@s"));
    refuses({"delete", "e@s"}, 1, "attached");
    refuses({"delete", "e", "--with-snapshots"}, 1, "attached");
    ok({"rollback", "e@s"});
  }
  ok({"delete", "e", "--with-snapshots"});
}

TEST_CASE_METHOD(Sandbox, "command: bad input gets one line, and does not even make the store") {
  refuses({}, 2, "--help");
  refuses({"explode"}, 2, "explode");
  refuses({"create", "d"}, 2, "vdisk create --help");
  refuses({"create", "d", "1G", "--what"}, 2, "--what");
  for (const std::string& name :
       Words{"", ".d", "a/b", "a b", "a@b", "é", "a\nb", "%s%n{}", std::string(129, 'x')}) {
    refuses({"create", name, "1G"}, 2, "not a valid name");
  }
  refuses({"create", "d", "ten"}, 2, "'ten' is not a size");
  refuses({"create", "d", "17P"}, 2, "at most 16 PiB");
  refuses({"snapshot", "d"}, 2, "d@NAME");
  refuses({"import", path("none"), "d"}, 1, "No such file");
  refuses({"import", path(""), "d"}, 1, "folder");
  refuses({"import", "-", "d", "--format", "doc"}, 2, "'doc'");
  refuses({"import", "nbd+unix:///?socket=" + path("none"), "d"}, 1, "cannot connect");
  refuses({"serve", "--listen", "10809"}, 2, "HOST:PORT");
  for (const Words& command : std::vector<Words>{
           {"list"}, {"status"}, {"clone", "a", "b"}, {"export", "d", path("out")}}) {
    refuses(command, 1, "no store");
  }
  CHECK(fs::is_empty(path("")));
}

TEST_CASE_METHOD(Sandbox, "command: a folder that is not a store of ours is left as it is") {
  std::string cause;
  SECTION("other files") {
    fs::create_directory(store);
    spit(store + "/notes", "mine");
    cause = "not a vdisk store";
  }
  SECTION("a newer format") {
    ok({"create", "d", "1"});
    spit(store + "/vdisk-store", slurp(store + "/vdisk-store").replace(19, 1, "3"));
    cause = "upgrade vdisk";
  }
  SECTION("a damaged label") {
    ok({"create", "d", "1"});
    spit(store + "/vdisk-store", "");
    cause = "damaged";
  }
  const Words listing{"ls", "-lRA", "--full-time", path("")};
  const std::string before = run_ok(listing);
  refuses({"create", "e", "1"}, 1, cause);
  refuses({"list"}, 1, cause);
  refuses({"serve"}, 1, cause);
  const Outcome plugin =
      run({"nbdkit", "-U", "-", plugin_path(), "store=" + store, "--run", "true"});
  CHECK(plugin.code != 0);
  CHECK(contains(plugin.err, cause));
  CHECK(run_ok(listing) == before);
}

TEST_CASE_METHOD(Sandbox, "command: the store is --store, else VDISK_STORE, at any path") {
  store = path("a b,c:é%41?#/" + std::string(150, 'x'));
  run_ok({"env", "VDISK_STORE=" + store, vdisk_program(), "create", "d", "1"});
  serve();
  const Words elsewhere{"env", "VDISK_STORE=" + path("none"), vdisk_program()};
  CHECK(contains(run_ok(elsewhere + Words{"list", "--json", "--store", store}), "\"d\""));
  fs::create_directory_symlink(store, path("short"));
  CHECK(Nbd("nbd+unix:///d?socket=" + path("short/nbd.sock")).size() == 1);
}

TEST_CASE_METHOD(Sandbox, "command: commands started together all succeed, even on no store") {
  spit(path("image"), std::string(300000, 'x'));
  std::list<Process> commands;
  for (const std::string name : {"a", "b", "c", "d", "e", "f"}) {
    commands.emplace_back(command({"create", name, "1G"}));
    commands.emplace_back(command({"import", path("image"), name + "2"}));
  }
  for (Process& started : commands) {
    const Outcome outcome = started.wait();
    CHECK(outcome.err.empty());
    CHECK(outcome.code == 0);
  }
  CHECK(disk_names().size() == 12);
}

TEST_CASE_METHOD(Sandbox, "command: an empty disk of 1 PiB costs under 1 MiB, store and all") {
  ok({"create", "d", "1P"});
  CHECK(json({"info", "d"}, "/size") == "1125899906842624");
  CHECK(space_used(store) < 1024 * 1024);
}

TEST_CASE_METHOD(Sandbox, "command: an added drive takes its share of the data") {
  serve();
  ok({"drive", "add", path("second")});
  refuses({"drive", "add", path("second")}, 1, "a drive of the store");
  refuses({"drive", "add", path("")}, 1, "not empty");
  for (const std::string name : {"a", "b"}) ok({"import", "-", name}, name);
  CHECK(!fs::is_empty(path("second/groups")));
  stop_server();
  CHECK(content("a") + content("b") == "ab");
  fs::rename(path("second"), path("unplugged"));
  CHECK(json({"status"}, "/health") == "\"degraded\"");
}

TEST_CASE_METHOD(Sandbox, "command: the manual has every command and option that --help has") {
  std::string manual;
  for (const char* page : {"commands", "cluster", "backup", "operating"})
    manual += slurp(fmt::format(VDISK_SOURCE_DIR "/docs/{}.md", page));
  const std::function<void(const Words&)> check_help = [&](const Words& called) {
    std::istringstream help(ok(called + Words{"--help"}));
    bool in_commands = false;
    for (std::string line; std::getline(help, line);) {
      if (!line.starts_with("  ")) in_commands = line == "Subcommands:";
      if (!line.starts_with("  ") || line[2] == ' ' || line.starts_with("  -h")) continue;
      const std::string word = line.substr(2, line.find(' ', 2) - 2);
      CAPTURE(called, word);
      if (in_commands || word.starts_with("--")) CHECK(contains(manual, word));
      if (in_commands) check_help(called + Words{word});
    }
  };
  check_help({});
}

TEST_CASE_METHOD(Sandbox, "command: a store that lacks its metadata says so, and waits for it") {
  ok({"create", "d", "1M"});
  fs::rename(store + "/meta", path("meta"));
  refuses({"list"}, 1, "put back the latest metadata");
  fs::rename(path("meta"), store + "/meta");
  CHECK(disk_names() == Words{"d"});
}

}  // namespace
}  // namespace vdisk::test
