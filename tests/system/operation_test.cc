// Tests what an operator relies on: installation, limits, metrics and restarts.
#include <sys/socket.h>
#include <sys/un.h>

#include <filesystem>
#include <list>

#include "base/bytes.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

std::string scrape(const std::string& address) {
  return run_ok({"curl", "--silent", "--fail", "--noproxy", "*", "http://" + address + "/metrics"});
}

TEST_CASE("limits: one set at another node holds an attached disk back, until it is lifted") {
  Cluster cluster(2);
  cluster[0].ok({"create", "d", "64M"});
  cluster[0].ok({"create", "quiet", "1M"});
  cluster[0].refuses({"set", "d", "iops=many"}, 2, "'iops=many'");
  cluster[0].refuses({"set", "d", "bandwidth=10"}, 2, "at least");
  const Nbd disk(cluster[0].uri("d"));
  Repeater noisy([&](uint64_t) { disk.read(0, 16 * kMiB); });
  noisy.wait_for_more(1);
  // A request now takes over an hour.
  cluster[1].ok({"set", "d", "bandwidth=4k"});
  wait_until("it stands still, and the other disk does not", [&] {
    const uint64_t rounds = noisy.rounds();
    return cluster[0].json({"top"}, "/0/read/iops") == "0" &&
           Nbd(cluster[0].uri("quiet")).read(0, 1).size() == 1 && noisy.rounds() == rounds;
  });
  cluster[1].ok({"set", "d", "bandwidth=off"});
  noisy.wait_for_more(3);
  noisy.stop();
}

TEST_CASE("metrics: a cluster's node has them, and promtool accepts them and the alerts") {
  const std::string promtool = VDISK_SOURCE_DIR "/build/promtool";
  if (!available_or_skip(fs::exists(promtool), "promtool")) return;
  Cluster cluster(2);
  const std::string address = free_address();
  cluster.stop(1, SIGTERM);
  Sandbox& node = cluster[1];
  node.serve({"--metrics", address});
  node.ok({"status", "--wait", "100"});
  node.ok({"drive", "add", node.path("a \"drive\"\n\xFF")});
  node.ok({"create", "d", "1M"});
  const Nbd disk(node.uri("d"));
  for (int i = 0; i < 3; ++i) disk.write(0, "bytes");
  const Sandbox target;
  node.ok({"mirror", "run", "d", "--once", "--to",
           fmt::format("'{}' --store '{}'", vdisk_program(), target.store)});

  const std::string metrics = scrape(address);
  run_ok({promtool, "check", "metrics"}, metrics);
  for (const char* line :
       {R"(vdisk_request_duration_seconds_count{op="write"} 3)",
        R"(vdisk_disk_bytes_total{disk="d",op="write"} 15)",
        R"(vdisk_metastore_rounds_total{kind="accept"})", "vdisk_repair_backlog_bytes"}) {
    CHECK(contains(metrics, line));
  }
  const std::string alerts = VDISK_SOURCE_DIR "/packaging/alerts.yml";
  run_ok({promtool, "check", "rules", alerts});
  std::istringstream used(run_ok({"grep", "-o", "vdisk_[a-z_]*", alerts}));
  for (std::string name; used >> name;) CHECK(contains(metrics, "\n" + name));
}

TEST_CASE_METHOD(Sandbox, "service: it tells systemd once it is ready, and logs for journald") {
  const UniqueFd systemd(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  sockaddr_un address{AF_UNIX, {}};
  path("notify").copy(address.sun_path, sizeof address.sun_path - 1);
  REQUIRE(::bind(systemd.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0);
  Process server(
      Words{
          "sh", "-c",
          R"sh(export NOTIFY_SOCKET="$0" JOURNAL_STREAM="$(stat -Lc %d:%i /proc/$$/fd/2)"; exec "$@")sh",
          path("notify")} +
      command({"serve"}));
  std::string word(100, '\0');
  wait_until("it is ready", [&] { return ::recv(systemd.get(), word.data(), word.size(), 0) > 0; });
  CHECK(word.starts_with("READY=1"));
  CHECK(json({"status"}, "/serving") == "true");
  for (int i = 0; i < 100; ++i) CHECK_THROWS(Nbd(uri("none")));
  CHECK(server.err().starts_with("<3>there is no disk 'none'"));
  CHECK(count_of(server.err(), "\n") < 100);
  CHECK(server.stop(SIGTERM).code == 0);
}

TEST_CASE_METHOD(Sandbox,
                 "install: the copy serves with its own plugin, and has manual and completion") {
  const std::string build = fs::path(vdisk_program()).parent_path().parent_path();
  run_ok({"cmake", "--install", build, "--prefix", path("usr")});
  const std::string program = path("usr/bin/vdisk");
  run_ok({program, "--store", store, "create", "disk", "1M"});
  const Process server({program, "--store", store, "serve"});
  wait_until("it serves", [&] { return is_served(); });
  ok({"snapshot", "disk@one"});
  CHECK(Nbd(uri("disk")).size() == kMiB);
  CHECK(contains(slurp(fmt::format("/proc/{}/maps", server.pid())), path("usr/lib")));
  CHECK(contains(run_ok({"zcat", path("usr/share/man/man1/vdisk.1.gz")}),
                 "vdisk mirror promote DISK"));

  const auto completes = [&](const std::string& line) {
    return run_ok(
        {"env", "HOME=" + path(""), "COMP_LINE=" + line, "bash", "-c",
         R"(. "$0"; COMP_POINT=${#COMP_LINE} COMP_WORDBREAKS=; _vdisk "$1"; echo "${COMPREPLY[@]}")",
         path("usr/share/bash-completion/completions/vdisk"), program});
  };
  CHECK(completes("vdisk mirror pr") == "promote probe\n");
  CHECK(completes("vdisk send x@y --s") == "--since\n");
  fs::create_directory_symlink(store, path("link"));
  CHECK(completes("vdisk --store ~/link rollback disk@") == "disk@one\n");
  CHECK(completes("vdisk --store=" + path("link") + " rollback disk@") == "disk@one\n");
}

TEST_CASE("restart: a cluster's nodes, one at a time by the manual, give no client an error") {
  Cluster cluster(3);
  // Run a guest on each node, so that each restart hits one disk's owner and the others' replicas.
  std::list<Process> guests;
  std::list<Repeater> loads;
  for (size_t node = 0; node < cluster.size(); ++node) {
    const std::string disk = Cluster::name(node);
    cluster[node].ok({"create", disk, "4M"});
    Process& qemu = guests.emplace_back(Words{
        "qemu-io", "--image-opts",
        fmt::format("driver=nbd,export={},reconnect-delay=100,server.type=unix,server.path={}",
                    disk, cluster[node].socket())});
    loads.emplace_back([&qemu, asked = size_t{0}](uint64_t round) mutable {
      const auto ask = [&](const char* verb, uint64_t of) {
        qemu.feed(fmt::format("{} -q -P {} {}k 64k\n", verb, of % 250 + 1, of % 64 * 64));
        ++asked;
        wait_until("qemu answers", [&] { return count_of(qemu.out(), "qemu-io> ") > asked; });
      };
      ask("write", round);
      ask("read", round - Random(round).between(0, std::min<uint64_t>(round, 63)));
    });
  }
  for (size_t node = 0; node < cluster.size(); ++node) {
    for (Repeater& load : loads) load.wait_for_more(20);
    cluster[node].ok({"status", "--wait", "100"});
    cluster.stop(node, SIGTERM);
    CHECK(cluster[(node + 1) % 3].vdisk({"status", "--wait", "1"}).code == 1);
    cluster.start(node);
    cluster[node].ok({"status", "--wait", "100"});
  }
  for (Repeater& load : loads) load.wait_for_more(128);
  for (Repeater& load : loads) load.stop();
  for (Process& qemu : guests) {
    const Outcome outcome = qemu.wait();
    CHECK(outcome.code == 0);
    CHECK(!contains(outcome.out + outcome.err, "failed"));
  }
  cluster[0].ok({"scrub"});
}

}  // namespace
}  // namespace vdisk::test
