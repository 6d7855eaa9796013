// Tests that an NBD client cannot disturb other clients, whatever it sends and however it ends.
#include <sys/socket.h>

#include <list>

#include "base/bytes.h"
#include "base/unix_socket.h"
#include "nbdplugin/nbd_protocol.h"
#include "tests/support/bystander.h"
#include "tests/support/network.h"
#include "tests/support/plain_nbdkit.h"
#include "tests/support/rude_clients.h"

namespace vdisk::test {
namespace {

namespace nbd = nbdplugin::nbd;

std::string served_tcp_uri(const Process& server, const std::string& disk) {
  const std::string out = server.out();
  const size_t start = out.rfind("  nbd") + 2;
  return out.substr(start, out.find("/DISK", start) - start) + "/" + disk;
}

void await_attachments(const Sandbox& box, uint64_t count) {
  wait_until(fmt::format("{} clients are attached", count),
             [&] { return box.number({"status"}, "/attachments") == count; });
}

TEST_CASE_METHOD(Sandbox, "clients: none disturbs another, however it ends or whatever it sends") {
  ok({"create", "quiet", "1M"});
  RudeClients rude(*this, 1);
  std::string target = uri(RudeClients::kDisk);
  std::unique_ptr<Process> plain;
  Process* server = nullptr;
  SECTION("vdisk serve") { server = &serve(); }
  SECTION("plain nbdkit") { server = (plain = serve_by_nbdkit(*this)).get(); }
  SECTION("TCP") {
    server = &serve({"--listen", "127.0.0.1:0"});
    target = served_tcp_uri(*server, RudeClients::kDisk);
  }
  SECTION("TLS") {
    spit(path("keys"), "alice:00112233445566778899aabbccddeeff\n");
    server = &serve({"--listen", "127.0.0.1:0", "--tls-psk", path("keys")});
    target = served_tcp_uri(*server, RudeClients::kDisk) + "?tls-psk-file=" + path("keys");
    target.insert(target.find("//") + 2, "alice@");
  }
  BystanderClient bystander(uri("quiet"));
  for (int client = 0; client < 8 * RudeClients::kKinds; ++client) {
    rude.run_next(target);
    if (!server->running()) FAIL("client " << client << " ended the server: " << server->err());
  }
  bystander.await_progress();
  await_attachments(*this, 1);
  CHECK(json({"status"}, "/health") == "\"ok\"");
}

TEST_CASE_METHOD(Sandbox, "clients: a write whose data is cut short changes nothing") {
  const std::string before = Random(1).bytes(kMiB);
  ok({"import", "--format=raw", "-", "d"}, before);
  serve();
  for (const size_t sent : {0, 1, 4096, 8191}) {
    std::string buffer(kMiB, '\0');
    const Nbd client(uri("d"));
    queue_reads(client, buffer, 12);
    send_raw(client, request_header(nbd::kCommandWrite, 0, 8192) + std::string(sent, 'x'));
    // The client never reads a reply, and the server must still end its attachment.
    ::shutdown(nbd_aio_get_fd(client.get()), SHUT_WR);
    await_attachments(*this, 0);
  }
  CHECK((content("d") == before));
}

TEST_CASE_METHOD(Sandbox, "clients: the largest requests take bounded memory, and all succeed") {
  ok({"create", "d", "64M"});
  const Process& server = serve();
  const uint64_t before = process_figure(server.pid(), "VmRSS:");
  std::string buffer(64 * kMiB, 'x');
  std::list<Nbd> clients;
  for (int i = 0; i < 2; ++i) queue_reads(clients.emplace_back(uri("d")), buffer, 16);
  for (const Nbd& client : clients) {
    while (nbd_aio_in_flight(client.get()) > 0) REQUIRE(nbd_poll(client.get(), -1) >= 0);
    for (int cookie = 1; cookie <= 16; ++cookie)
      CHECK(nbd_aio_command_completed(client.get(), cookie) == 1);
  }
  CHECK(buffer.find('x') == std::string::npos);
  // The budget is 512 MiB, and each client may have one more buffer. nbdkit alone takes 2 GiB.
  CHECK(process_figure(server.pid(), "VmHWM:") - before < 800 * kMiB);
}

TEST_CASE_METHOD(Sandbox, "clients: a connection has as many threads as its requests need") {
  ok({"create", "d", "64M"});
  const Process& server = serve();
  const auto threads = [&] { return process_figure(server.pid(), "Threads:"); };
  const uint64_t before = threads();
  constexpr uint64_t kIdle = 40;
  std::list<Nbd> idle;
  while (idle.size() < kIdle) idle.emplace_back(uri("d")).read(0, 1);
  wait_until("the idle connections have few threads",
             [&] { return threads() < before + 4 * kIdle; });
  idle.clear();
  wait_until("their threads have ended", [&] { return threads() < before + 8; });

  // The client reads no reply, so each worker is held up by one request. Only the sixteenth worker
  // can carry out the write.
  const Nbd busy(uri("d"));
  std::string buffer(8 * kMiB, '\0');
  queue_reads(busy, buffer, 15);
  send_raw(busy, request_header(nbd::kCommandWrite, 32 * kMiB, 4) + "last");
  const Nbd watcher(uri("d"));
  wait_until("the write has been carried out",
             [&] { return watcher.read(32 * kMiB, 4) == "last"; });
}

TEST_CASE_METHOD(Sandbox, "clients: one that sends nonsense without end cannot flood the log") {
  ok({"create", "d", "1M"});
  const Process& server = serve();
  const auto logged = [&] { return count_of(server.err(), "unknown command"); };
  {
    const Nbd client(uri("d"));
    std::string nonsense;
    for (int i = 0; i < 4000; ++i) nonsense += request_header(99, 0, 0);
    send_raw(client, nonsense);
    const Repeater reader([&](uint64_t) {
      std::array<char, 4096> replies;
      ::recv(nbd_aio_get_fd(client.get()), replies.data(), replies.size(), MSG_DONTWAIT);
    });
    wait_until("the server has refused many", [&] { return logged() > 1000; });
    // Others are served at full speed meanwhile.
    BystanderClient bystander(uri("d"));
    for (int round = 0; round < 100; ++round) bystander.await_progress();
    CHECK(logged() < 4000);
  }
  await_attachments(*this, 0);
}

TEST_CASE_METHOD(Sandbox, "clients: one that is silent in its handshake is let go") {
  ok({"create", "d", "1M"});
  serve({"--client-timeout", "1"});
  const Nbd idle(uri("d"));
  const UniqueFd silent = must(connect_unix(socket(), SOCK_STREAM, "the server"));
  wait_until("the server ends the connection", [&] {
    char byte = 0;
    return ::recv(silent.get(), &byte, 1, MSG_DONTWAIT) == 0;
  });
  CHECK(idle.read(0, 1) == std::string(1, '\0'));
}

TEST_CASE("clients: dead TCP clients are let go, and one that is only slow is kept") {
  if (!runs_in_own_network()) return;
  Network network;
  Sandbox box;
  Cluster::Site site = network.cluster_options().site(0);
  const std::string address = site.address();
  box.ok({"create", "d", "32M"});
  box.prefix = site.prefix;
  box.serve({"--listen", address, "--insecure", "--client-timeout", "2"});
  const std::string uri = "nbd://" + address + "/d";
  std::string buffer(2 * kMiB, '\0');

  // The idle and the slow client must outlive the time-out. The test knows that the time-out has
  // passed when the server drops a connection that never began its handshake.
  const Nbd idle(uri);
  const Nbd slow(uri);
  queue_reads(slow, buffer, 32);
  for (int round = 0; round < 2; ++round) {
    const UniqueFd silent = must(connect_unix(box.socket(), SOCK_STREAM, "the server"));
    for (char byte = 0; ::recv(silent.get(), &byte, 1, 0) > 0;) {
    }
  }
  CHECK(idle.read(0, 1) == std::string(1, '\0'));
  CHECK(box.number({"status"}, "/attachments") == 2);

  const Nbd busy(uri);
  network.cut(0, Network::kBridge);
  queue_reads(busy, buffer, 4);
  await_attachments(box, 0);
}

}  // namespace
}  // namespace vdisk::test
