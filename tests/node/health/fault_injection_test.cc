// Tests health reporting by breaking each thing that the product depends on, one at a time. It
// checks what guests see, what status and the metrics say, and that all is well after the repair.
#include <fcntl.h>

#include <filesystem>
#include <list>
#include <nlohmann/json.hpp>
#include <thread>

#include "base/bytes.h"
#include "extentstore/group_format.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

// The worst effect that a fault may have on a guest. No guest may ever read wrong data.
enum class Sees : uint8_t { kNothing, kAPause, kErrors };

std::string first_content() { return Random(7).bytes(64 * kBlockSize); }

// Reads, and maybe writes, a disk that began as first_content(), and checks each block it reads.
class CheckingGuest {
 public:
  CheckingGuest(std::string uri, bool writes) : uri_(std::move(uri)), writes_(writes) {
    const std::string content = first_content();
    for (size_t at = 0; at < content.size(); at += kBlockSize)
      possible_.push_back({content.substr(at, kBlockSize)});
    start();
  }

  void start() {
    client_.emplace(uri_);
    thread_.emplace([this](uint64_t) {
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
      ++(nbd_errno_of([&] { step(); }) == 0 ? successes_ : errors_);
    });
    await_progress();
  }
  // Checks every block, and detaches.
  void finish() {
    await_progress();
    thread_->stop();
    for (size_t block = 0; block < possible_.size(); ++block) check_block(block);
    client_.reset();
  }
  void detach() {
    thread_->stop();
    client_.reset();
  }
  void await_progress() {
    wait_until("a guest's requests succeed", [&, goal = successes_ + 5] {
      thread_->wait_for_more(0);
      return successes_ >= goal;
    });
  }
  uint64_t take_errors() { return errors_.exchange(0); }

 private:
  void check_block(size_t block) {
    const std::string found = client_->read(block * kBlockSize, kBlockSize);
    ensure(std::ranges::count(possible_[block], found) > 0,
           fmt::format("block {} of {} is wrong", block, uri_));
  }
  void step() {
    check_block(next_++ % possible_.size());
    if (!writes_) return;
    const size_t block = random_.between(0, possible_.size() - 1);
    const std::string bytes = possible_[block].emplace_back(random_.bytes(kBlockSize));
    client_->write(block * kBlockSize, bytes);
    client_->flush();
    possible_[block] = {bytes};
  }

  const std::string uri_;
  const bool writes_;
  Random random_{1};
  size_t next_ = 0;
  std::vector<Words> possible_;  // A write that failed may or may not show.
  std::optional<Nbd> client_;
  std::atomic<uint64_t> successes_ = 0;
  std::atomic<uint64_t> errors_ = 0;
  std::optional<Repeater> thread_;
};

// What watches a fault: the node whose status and metrics are read, and two guests.
struct Observers {
  Sandbox* asked = nullptr;
  const std::string metrics = free_address();
  std::optional<CheckingGuest> bystander;
  std::optional<CheckingGuest> affected;
};

// One row of a table of faults: how to cause the fault, what status must report, what each guest
// may see, and how to repair it.
template <typename Where>
struct Breakage {
  const char* name;
  void (*make)(Where&);
  const char* health;
  const char* cause;   // Null if the server repairs the fault by itself.
  const char* phrase;  // Must occur in the text of a problem with that cause.
  Sees bystander;
  Sees affected;
  void (*repair)(Where&);
};

bool status_shows(const Observers& fixture, const char* health, const char* cause,
                  const char* phrase, std::string& said) {
  const Outcome outcome = fixture.asked->vdisk({"status", "--json"});
  said = outcome.out + outcome.err;
  if (outcome.out.empty()) return false;
  const auto status = nlohmann::json::parse(outcome.out);
  bool is_named = cause == nullptr;
  for (size_t i = 0; !is_named && i < status.at("problems").size(); ++i) {
    is_named = status.at("causes").at(i) == cause &&
               contains(status.at("problems").at(i).get<std::string>(), phrase);
  }
  return is_named && status.at("health") == health;
}

bool metrics_show(const Observers& fixture, const std::string& health, const char* cause,
                  std::string& said) {
  said = run({"curl", "--silent", "--max-time", "30", "--noproxy", "*",
              "http://" + fixture.metrics + "/metrics"})
             .out;
  const int level = health == "ok" ? 0 : health == "degraded" ? 1 : 2;
  if (!contains(said, fmt::format("\nvdisk_health {}\n", level))) return false;
  if (cause == nullptr) return contains(said, "\nvdisk_disks_listed 1\n");
  const std::string series = fmt::format("\nvdisk_problems{{cause=\"{}\"}} ", cause);
  return contains(said, series) && !contains(said, series + "0\n");
}

void await_report(const Observers& fixture, const char* health, const char* cause = nullptr,
                  const char* phrase = "") {
  std::string said;
  try {
    wait_until("status says so",
               [&] { return status_shows(fixture, health, cause, phrase, said); });
    // A server that answers nothing answers no scrape, which Prometheus reports by itself.
    if (cause != nullptr && std::string_view(cause) == "unresponsive") return;
    wait_until("the metrics say so", [&] { return metrics_show(fixture, health, cause, said); });
  } catch (const std::runtime_error& error) {
    FAIL(error.what() << ": wanted " << health << " and '" << phrase << "', but got " << said);
  }
}

template <typename Where>
void try_fault(Where& fixture, const Breakage<Where>& fault) {
  INFO(fault.name);
  const std::array guests{std::pair(&*fixture.bystander, fault.bystander),
                          std::pair(&*fixture.affected, fault.affected)};
  await_report(fixture, "ok");
  fault.make(fixture);
  await_report(fixture, fault.health, fault.cause, fault.phrase);
  for (const auto& [guest, sees] : guests) {
    if (sees == Sees::kNothing) guest->await_progress();
  }
  fault.repair(fixture);
  await_report(fixture, "ok");
  for (const auto& [guest, sees] : guests) {
    guest->finish();
    const uint64_t errors = guest->take_errors();
    if (sees != Sees::kErrors) CHECK(errors == 0);
    guest->start();
  }
}

// A served store and its second drive, each on a file system of the test's own. The bystander
// writes to the first drive, and the affected guest reads the one extent group on the second.
struct Machine : MountSandbox, Observers {
  Machine() {
    for (const std::string& folder : {first, second}) {
      fs::create_directory(folder);
      run_ok(
          {"/sbin/mke2fs", "-q", "-t", "ext4", "-m", "0", "-b", "4096", folder + ".img", "128M"});
      run_ok({"mount", "-o", "loop", folder + ".img", folder});
    }
    asked = this;
    store = first + "/store";
    ok({"import", "-", "bystander"}, first_content());
    ok({"set", "bystander", "dedup=off"});
    server = &serve({"--metrics", metrics});
    bystander.emplace(uri("bystander"), true);
    ok({"drive", "add", drive});
    for (int count = 0; fs::is_empty(drive + "/groups"); ++count)
      ok({"import", "-", victim = fmt::format("d{}", count)}, first_content());
    ok({"set", victim, "dedup=off"});
    group = fs::directory_iterator(drive + "/groups")->path();
    affected.emplace(uri(victim), false);
  }
  Machine(const Machine&) = delete;
  ~Machine() {
    for (const std::string& folder : {first, second}) run({"/sbin/fsfreeze", "-u", folder});
    if (server != nullptr) stop_server(SIGKILL);
    for (const std::string& folder : {first, second}) run({"umount", "--lazy", folder});
  }

  void restart(int signal = SIGTERM, const std::function<void()>& meanwhile = [] {}) {
    for (auto* guest : {&bystander, &affected}) (*guest)->detach();
    server = nullptr;
    CHECK(stop_server(signal).code == (signal == SIGTERM ? 0 : 128 + signal));
    meanwhile();
    server = &serve({"--metrics", metrics});
    for (auto* guest : {&bystander, &affected}) (*guest)->start();
  }
  // Writes enough new disks that each drive gets one.
  void write_new_disks() {
    for (const std::string name : {"new1", "new2", "new3"}) {
      ok({"create", name, "1M"});
      const Nbd client(uri(name));
      client.write(0, name, LIBNBD_CMD_FLAG_FUA);
      CHECK(client.read(0, 4) == name);
    }
  }
  std::string group_made_by(const std::function<void()>& action) const {
    const auto newest = [&] {
      fs::path found;
      for (const std::string& folder : {store + "/drive", drive}) {
        for (const auto& entry : fs::directory_iterator(folder + "/groups")) {
          if (entry.path().filename() > found.filename()) found = entry.path();
        }
      }
      return found;
    };
    const fs::path before = newest();
    action();
    REQUIRE(newest() != before);
    return newest();
  }
  void move_away(const std::string& file) {
    moved = file;
    fs::rename(moved, aside());
  }
  void put_back() { fs::rename(aside(), moved); }
  std::string aside() const { return (moved.starts_with(first) ? first : second) + "/aside"; }
  std::string metadata_file(std::string_view part) const {
    Words found;
    for (const auto& entry : fs::directory_iterator(store + "/meta")) {
      if (contains(entry.path().filename().string(), part)) found.push_back(entry.path());
    }
    return std::ranges::max(found);
  }
  void flip_a_stored_bit() const {
    const OpenFile file(group, O_RDWR);
    const uint64_t at = extentstore::offset_of({3}) + 100;
    file.write(at, std::string(1, static_cast<char>(file.read(at, 1)[0] ^ 1)));
  }
  void limit_descriptors(uint64_t most) const {
    run_ok({"prlimit", "--pid", std::to_string(server->pid()), fmt::format("--nofile={}:", most)});
  }

  const std::string first = path("first");
  const std::string second = path("second");
  const std::string drive = second + "/drive";
  Process* server = nullptr;
  std::string victim;
  std::string group;
  std::string moved;
  std::list<Nbd> crowd;
};

void nothing_to_mend(Machine& /*machine*/) {}
void put_back(Machine& machine) { machine.put_back(); }
void restart(Machine& machine) { machine.restart(); }

void try_each(std::initializer_list<Breakage<Machine>> faults) {
  if (!can_use_as_root("/dev/loop-control")) return;
  for (const Breakage<Machine>& fault : faults) {
    DYNAMIC_SECTION(fault.name) {
      Machine machine;
      try_fault(machine, fault);
      machine.restart();
      machine.ok({"scrub"});
    }
  }
}

using enum Sees;

TEST_CASE("dependencies: a drive, and the data on it") {
  try_each({
      {"a drive is read-only",
       [](Machine& m) {
         run_ok({"mount", "-o", "remount,ro", m.second});
         m.write_new_disks();
       },
       "degraded", "drive", "second/drive", kNothing, kNothing,
       [](Machine& m) { run_ok({"mount", "-o", "remount,rw", m.second}); }},
      {"a drive is gone",
       [](Machine& m) {
         m.move_away(m.drive);
         m.write_new_disks();
       },
       "degraded", "drive", "second/drive", kNothing, kErrors, put_back},
      {"a drive is replaced by a copy of it",
       [](Machine& m) {
         m.move_away(m.drive);
         run_ok({"cp", "-a", m.aside(), m.drive + ".copy"});
         fs::rename(m.drive + ".copy", m.drive);
       },
       "degraded", "drive", "a copy is in its place", kNothing, kErrors,
       [](Machine& m) {
         m.write_new_disks();
         CHECK(std::distance(fs::directory_iterator(m.drive + "/groups"), {}) == 1);
         fs::remove_all(m.drive);
         m.put_back();
       }},
      {"a drive hangs", [](Machine& m) { run_ok({"/sbin/fsfreeze", "-f", m.second}); }, "degraded",
       "drive", "second/drive", kNothing, kAPause,
       [](Machine& m) {
         m.write_new_disks();
         run_ok({"/sbin/fsfreeze", "-u", m.second});
       }},
      {"a drive is full",
       [](Machine& m) {
         const uint64_t free = fs::space(m.second).available;
         run_ok({"fallocate", "-l", std::to_string(free - kMiB), m.second + "/filler"});
         m.write_new_disks();
       },
       "degraded", "drive_full", "second/drive", kNothing, kNothing,
       [](Machine& m) { fs::remove(m.second + "/filler"); }},
      {"an extent group's file is missing", [](Machine& m) { m.move_away(m.group); }, "degraded",
       "damage", "is missing from drive", kNothing, kErrors, put_back},
      {"a guest reads damaged data", [](Machine& m) { m.flip_a_stored_bit(); }, "degraded",
       "damage", "at offset 12288", kNothing, kErrors, [](Machine& m) { m.flip_a_stored_bit(); }},
      {"a read met damaged data before a restart",
       [](Machine& m) {
         m.group = m.group_made_by([&] { m.ok({"import", "-", "cold"}, Random(8).bytes(kMiB)); });
         m.flip_a_stored_bit();
         CHECK(nbd_errno_of([&] { Nbd(m.uri("cold")).read(0, kMiB); }) == EIO);
         m.restart();
       },
       "degraded", "damage", "a read of 'cold'", kNothing, kNothing,
       [](Machine& m) { m.flip_a_stored_bit(); }},
      {"a journal is missing when its disk is due for a snapshot",
       [](Machine& m) {
         m.ok({"create", "hourly", "1M"});
         std::optional<Nbd> client(m.uri("hourly"));
         const std::string journal = m.group_made_by([&] { client->write(0, "bytes"); });
         m.restart(SIGKILL, [&] { m.move_away(journal); });
         m.ok({"set", "hourly", "schedule=1s:2"});
       },
       "degraded", "snapshot", "hourly@auto-", kNothing, kNothing, put_back},
      {"gc cannot remove a file",
       [](Machine& m) {
         m.moved = m.group_made_by([&] { m.ok({"import", "-", "garbage"}, "bytes"); });
         run_ok({"chattr", "+i", m.moved});
         m.ok({"delete", "garbage"});
       },
       "degraded", "gc", "cannot remove", kNothing, kNothing,
       [](Machine& m) {
         wait_until("the log says so", [&] { return contains(m.server->err(), "gc skipped"); });
         run_ok({"chattr", "-i", m.moved});
         wait_until("gc tries again", [&] { return !fs::exists(m.moved); });
       }},
  });
}

TEST_CASE("dependencies: the metadata") {
  try_each({
      {"its folder is moved", [](Machine& m) { m.move_away(m.store + "/meta"); }, "failed",
       "metadata", "meta' has been deleted or moved", kErrors, kNothing,
       [](Machine& m) {
         m.put_back();
         m.restart();
       }},
      {"its folder is read-only", [](Machine& m) { run_ok({"chattr", "+i", m.store + "/meta"}); },
       "failed", "metadata", "cannot write to", kErrors, kNothing,
       [](Machine& m) { run_ok({"chattr", "-i", m.store + "/meta"}); }},
      {"its log is moved", [](Machine& m) { m.move_away(m.metadata_file(".log")); }, "degraded",
       "metadata", ".log", kNothing, kNothing,
       [](Machine& m) {
         m.put_back();
         m.restart();
       }},
      {"its manifest is moved", [](Machine& m) { m.move_away(m.metadata_file("MANIFEST")); },
       "degraded", "metadata", "MANIFEST", kNothing, kNothing,
       [](Machine& m) {
         m.put_back();
         m.restart();
       }},
      {"its file system hangs", [](Machine& m) { run_ok({"/sbin/fsfreeze", "-f", m.first}); },
       "failed", "metadata", "no answer for", kAPause, kAPause,
       [](Machine& m) { run_ok({"/sbin/fsfreeze", "-u", m.first}); }},
  });
}

TEST_CASE("dependencies: the store's folder, label, locks and sockets") {
  try_each({
      {"the folder is moved",
       [](Machine& m) {
         m.move_away(m.store);
         m.store = m.aside();
       },
       "failed", "store_folder", "deleted or moved", kErrors, kErrors,
       [](Machine& m) {
         m.put_back();
         m.store = m.moved;
       }},
      {"the folder is read-only", [](Machine& m) { run_ok({"chattr", "+i", m.store}); }, "degraded",
       "store_folder", "cannot write to", kNothing, kNothing,
       [](Machine& m) { run_ok({"chattr", "-i", m.store}); }},
      {"the label is deleted", [](Machine& m) { m.move_away(m.store + "/vdisk-store"); },
       "degraded", "store_folder", "would not open again", kNothing, kNothing, put_back},
      {"the label is another store's",
       [](Machine& m) {
         const Sandbox other;
         other.ok({"create", "d", "1"});
         m.move_away(m.store + "/vdisk-store");
         fs::copy_file(other.store + "/vdisk-store", m.moved);
       },
       "degraded", "store_folder", "another store's", kNothing, kNothing, put_back},
      {"the reserve is deleted", [](Machine& m) { fs::remove(m.store + "/reserve"); }, "degraded",
       "store_folder", "reserve", kNothing, kNothing, restart},
      {"the lock files are deleted",
       [](Machine& m) {
         for (const char* name : {"/locks", "/holder.lock"}) fs::remove(m.store + name);
       },
       "ok", nullptr, "", kNothing, kNothing,
       [](Machine& m) {
         CHECK(run({"flock", "--nonblock", m.store + "/holder.lock", "true"}).code == 1);
         CHECK(contains(run(Words{"timeout", "30"} + m.command({"serve"})).err, "served already"));
       }},
      {"the commands' sockets are deleted",
       [](Machine& m) {
         for (const char* name : {"/data.sock", "/control.sock"}) fs::remove(m.store + name);
         wait_until("they are back", [&] {
           return fs::is_socket(m.store + "/data.sock") && fs::is_socket(m.store + "/control.sock");
         });
       },
       "ok", nullptr, "", kNothing, kNothing, nothing_to_mend},
      {"the guests' socket is deleted", [](Machine& m) { fs::remove(m.socket()); }, "degraded",
       "socket", "nbd.sock", kNothing, kNothing, restart},
  });
}

TEST_CASE("dependencies: the server's process") {
  try_each({
      {"it is stopped", [](Machine& m) { m.server->pause(); }, "failed", "unresponsive",
       "is stopped", kAPause, kAPause, [](Machine& m) { m.server->resume(); }},
      {"clients have taken its descriptors",
       [](Machine& m) {
         m.prefix = {"prlimit", "--nofile=700"};
         m.restart();
         while (nbd_errno_of([&] { m.crowd.emplace_back(m.uri(m.victim)); }) == 0)
           REQUIRE(m.crowd.size() < 700);
       },
       "degraded", "resources", "", kNothing, kNothing, [](Machine& m) { m.crowd.clear(); }},
      // A writer stops once its extent group is full. It closes the readers' files to make room,
      // which under this limit frees nothing, so they stop too.
      {"it can open no file at all", [](Machine& m) { m.limit_descriptors(3); }, "failed",
       "unresponsive", "too many open files", kErrors, kErrors,
       [](Machine& m) { m.limit_descriptors(1024); }},
  });
}

// Three nodes. Status, the metrics and the bystander are at node 0, and the affected guest at
// node 1.
struct ThreeNodes : Observers {
  ThreeNodes() {
    asked = &cluster[0];
    cluster.stop(0, SIGTERM);
    asked->serve({"--metrics", metrics});
    asked->ok({"status", "--wait", "100"});
    for (const char* name : {"bystander", "affected", "spare"})
      asked->ok({"import", "-", name}, first_content());
    bystander.emplace(asked->uri("bystander"), true);
    affected.emplace(cluster[1].uri("affected"), true);
  }

  Cluster cluster{3};
};

TEST_CASE("dependencies: a cluster's nodes, their drives, and etcd") {
  const std::initializer_list<Breakage<ThreeNodes>> faults{
      {"etcd is stopped", [](ThreeNodes& c) { c.cluster.etcd().pause(); }, "degraded", "etcd",
       "etcd", kNothing, kNothing, [](ThreeNodes& c) { c.cluster.etcd().resume(); }},
      {"a node is killed", [](ThreeNodes& c) { c.cluster.stop(2); }, "degraded", "node", "'n2'",
       kNothing, kNothing, [](ThreeNodes& c) { c.cluster.start(2); }},
      {"a node hangs while there is garbage",
       [](ThreeNodes& c) {
         c.cluster.signal(2, SIGSTOP);
         wait_until("a disk is deleted", [&] {
           c.asked->vdisk({"delete", "spare"});
           return contains(c.asked->vdisk({"info", "spare"}).err, "no disk");
         });
       },
       "degraded", "gc", "'n2'", kNothing, kNothing,
       [](ThreeNodes& c) { c.cluster.signal(2, SIGCONT); }},
      {"another node's drive is gone",
       [](ThreeNodes& c) { fs::rename(c.cluster[2].store + "/drive", c.cluster[2].path("aside")); },
       "degraded", "copies", "too few copies", kNothing, kNothing,
       [](ThreeNodes& c) {
         CHECK(contains(c.cluster[2].json({"status"}, "/causes"), "\"drive\""));
         c.cluster.stop(2, SIGTERM);
         fs::rename(c.cluster[2].path("aside"), c.cluster[2].store + "/drive");
         c.cluster.start(2);
       }},
      {"two nodes hang",
       [](ThreeNodes& c) {
         for (const size_t node : {1, 2}) c.cluster.signal(node, SIGSTOP);
       },
       "failed", "metadata", "no leader with a quorum", kErrors, kErrors,
       [](ThreeNodes& c) {
         CHECK(c.asked->json({"status"}, "/disks") == "null");
         for (const size_t node : {1, 2}) c.cluster.signal(node, SIGCONT);
       }},
  };
  ThreeNodes fixture;
  for (const Breakage<ThreeNodes>& fault : faults) try_fault(fixture, fault);
  fixture.asked->ok({"scrub"});
}

}  // namespace
}  // namespace vdisk::test
