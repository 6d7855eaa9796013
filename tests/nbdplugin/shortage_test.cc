// Tests that a server which runs out of a resource, such as descriptors, refuses new clients and
// keeps serving those that it has.
#include <fcntl.h>
#include <sys/resource.h>

#include <list>

#include "base/bytes.h"
#include "base/headroom.h"
#include "base/unix_socket.h"
#include "tests/support/bystander.h"
#include "tests/support/cluster.h"
#include "tests/support/mounts.h"
#include "tests/support/plain_nbdkit.h"
#include "tests/support/rude_clients.h"

namespace vdisk::test {
namespace {

void set_soft_limit(const Process& process, decltype(RLIMIT_AS) resource, uint64_t value) {
  rlimit limit{};
  REQUIRE(::prlimit(process.pid(), resource, nullptr, &limit) == 0);
  limit.rlim_cur = std::min<rlim_t>(value, limit.rlim_max);
  REQUIRE(::prlimit(process.pid(), resource, &limit, nullptr) == 0);
}

// Connects until the server refuses, and checks what each party then sees.
void overload(const Sandbox& box, Process& server, const std::string& cause) {
  BystanderClient bystander(box.uri("quiet"));
  std::list<Nbd> clients;
  int refused = 0;
  while (refused < 10) {
    REQUIRE(clients.size() < 400);
    try {
      clients.emplace_back(box.uri("crowded"));
    } catch (const NbdError&) {
      ++refused;
    }
  }
  INFO(server.err());
  REQUIRE(server.running());
  REQUIRE(!clients.empty());
  CHECK(contains(run({"qemu-img", "info", box.uri("crowded")}).err, cause));
  CHECK(contains(server.err(), cause));
  CHECK(box.json({"status"}, "/health") == "\"degraded\"");
  CHECK(contains(box.json({"status"}, "/problems"), cause));
  for (const Nbd& client : clients) client.write(0, "served");
  box.ok({"snapshot", "quiet@crowded"});
  bystander.await_progress();

  clients.clear();
  wait_until("the server is well again",
             [&] { return box.json({"status"}, "/health") == "\"ok\""; });
  CHECK(Nbd(box.uri("crowded")).read(0, 6) == "served");
  bystander.await_progress();
}

void make_crowded_disks(const Sandbox& box) {
  box.ok({"create", "quiet", "1M"});
  box.ok({"create", "crowded", "1M"});
}

// Gives the store to a user who owns no other process, and returns a plugin that they can read.
std::string give_store_away(const Sandbox& box, const std::string& user) {
  std::filesystem::permissions(box.path(""), std::filesystem::perms::all);
  std::filesystem::copy_file(plugin_path(), box.path("plugin.so"));
  run_ok({"chown", "-R", user, box.store});
  return box.path("plugin.so");
}

TEST_CASE("shortage: a cluster's node under plain nbdkit runs out of files") {
  raise_descriptor_limit();
  Cluster cluster(3);
  make_crowded_disks(cluster[0]);
  cluster.stop(0, SIGTERM);
  const auto server = serve_by_nbdkit(cluster[0], {"prlimit", "--nofile=1024", "nbdkit"});
  cluster.await_health(0, "ok");
  overload(cluster[0], *server, "1024 open files");
}

TEST_CASE("shortage: a cluster's node has well over 1,024 files open") {
  raise_descriptor_limit();
  if (!available_or_skip(descriptor_limit() >= 4096, "a hard limit of 4,096 open files")) return;
  Cluster cluster(3);
  make_crowded_disks(cluster[0]);
  cluster.stop(0, SIGTERM);
  const auto server =
      serve_by_nbdkit(cluster[0], {"prlimit", "--nofile=1024:", "nbdkit", "-t", "2"});
  std::list<Nbd> clients;
  while (clients.size() < 400) clients.emplace_back(cluster[0].uri("crowded"));
  // The node's connections to a restarted node, and to commands, get high descriptor numbers.
  cluster.stop(1, SIGTERM);
  cluster.start(1);
  for (const Nbd& client : clients) client.write(0, "served");
  cluster[0].ok({"snapshot", "crowded@many"});
  cluster.await_health(0, "ok");
  CHECK(server->running());
}

TEST_CASE_METHOD(Sandbox, "shortage: a server runs out of threads") {
  if (!can_use_as_root("/dev/null")) return;
  make_crowded_disks(*this);
  const std::string user = std::to_string(1000000 + ::getpid());
  const std::string plugin = give_store_away(*this, user);
  const auto server =
      serve_by_nbdkit(*this, {"prlimit", "--nproc=300", "nbdkit", "-u", user}, plugin);
  overload(*this, *server, "limit on threads");
}

TEST_CASE_METHOD(Sandbox, "shortage: clients that become busy leave the store its threads") {
  if (!can_use_as_root("/dev/null")) return;
  ok({"create", "d", "4M"});
  const std::string user = std::to_string(1000000 + ::getpid());
  const std::string plugin = give_store_away(*this, user);
  const auto server =
      serve_by_nbdkit(*this, {"prlimit", "--nproc=200", "nbdkit", "-u", user}, plugin);
  std::list<Nbd> clients;
  while (clients.size() < 20) clients.emplace_back(uri("d"));
  std::string buffer(2 * kMiB, '\0');
  for (const Nbd& client : clients) queue_reads(client, buffer, 18);
  wait_until("the server holds threads back",
             [&] { return contains(server->err(), "fewer threads"); });
  wait_until("some are left", [&] { return process_figure(server->pid(), "Threads:") < 190; });
  ok({"snapshot", "d@crowded"});
  for (const Nbd& client : clients) {
    while (nbd_aio_in_flight(client.get()) > 0) REQUIRE(nbd_poll(client.get(), -1) >= 0);
    for (int cookie = 1; cookie <= 18; ++cookie)
      CHECK(nbd_aio_command_completed(client.get(), cookie) == 1);
  }
}

TEST_CASE_METHOD(Sandbox, "shortage: a server runs out of address space") {
  make_crowded_disks(*this);
  Process& server = serve();
  set_soft_limit(server, RLIMIT_AS, process_figure(server.pid(), "VmSize:") + 1500 * kMiB);
  overload(*this, server, "memory");
}

TEST_CASE_METHOD(Sandbox, "shortage: commands and clients are taken on again once it has passed") {
  make_crowded_disks(*this);
  const Process& server = serve();
  set_soft_limit(server, RLIMIT_NOFILE, 8);
  std::list<UniqueFd> waiting;
  for (const char* name : {"/control.sock", "/nbd.sock"})
    waiting.push_back(must(connect_unix(store + name, SOCK_STREAM, name)));
  wait_until("the server has met the limit", [&] { return contains(server.err(), "open files"); });
  set_soft_limit(server, RLIMIT_NOFILE, 1024);
  CHECK(Nbd(uri("quiet")).size() == kMiB);
  CHECK(json({"status"}, "/health") == "\"ok\"");
}

TEST_CASE_METHOD(Sandbox, "shortage: connections that say nothing make way for a guest") {
  make_crowded_disks(*this);
  const Process& server = serve();
  set_soft_limit(server, RLIMIT_NOFILE, 256);
  std::list<UniqueFd> silent;
  while (silent.size() < 100) silent.push_back(must(connect_unix(socket(), SOCK_STREAM, "")));
  wait_until("a guest gets in", [&] { return run({"qemu-img", "info", uri("quiet")}).code == 0; });
  wait_until("the first of them, which was let in, has been ended", [&] {
    char byte = 0;
    return ::recv(silent.front().get(), &byte, 1, MSG_DONTWAIT) == 0;
  });
}

TEST_CASE_METHOD(MountSandbox, "shortage: a mount's open file goes on while new ones are refused") {
  if (!can_use("/dev/fuse")) return;
  make_crowded_disks(*this);
  const Process& server = serve();
  const Process& mounted = mount();
  const OpenFile quiet(file("quiet"), O_RDWR);
  quiet.write(0, "served");
  // This limit leaves a few descriptors free, but fewer than a server keeps in reserve.
  const auto open = std::filesystem::directory_iterator(fmt::format("/proc/{}/fd", server.pid()));
  set_soft_limit(server, RLIMIT_NOFILE, std::distance(open, {}) + 4);
  std::list<Repeater> readers;
  for (int i = 0; i < 8; ++i)
    readers.emplace_back([&](uint64_t) { ensure(quiet.read(0, 6) == "served", "wrong bytes"); });
  for (Repeater& reader : readers) reader.wait_for_more(50);
  CHECK_THROWS(OpenFile(file("crowded"), O_RDWR).read(0, 1));
  CHECK(contains(mounted.err(), "open files"));
}

TEST_CASE_METHOD(Sandbox,
                 "nbdkit: --user serves that user's store, and refuses another's at once") {
  if (!can_use_as_root("/dev/null")) return;
  make_crowded_disks(*this);
  const Outcome refused =
      run({"nbdkit", "-U", path("refused.sock"), "--user=nobody", plugin_path(), "store=" + store});
  CHECK(refused.code != 0);
  CHECK(contains(refused.err, "--user"));

  const auto server =
      serve_by_nbdkit(*this, {"nbdkit", "-u", "nobody"}, give_store_away(*this, "nobody"));
  Nbd(uri("quiet")).write(0, "served", LIBNBD_CMD_FLAG_FUA);
  CHECK(run_ok({"find", store, "-user", "root", "-not", "-name", "nbd.sock"}).empty());
}

}  // namespace
}  // namespace vdisk::test
