// Tests nodes' addresses: names that resolve to the wrong machine or to none, and stray connections
// to a node's own port.
#include <poll.h>
#include <pthread.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/net/port.h"
#include "base/rpc/pending_connections.h"
#include "node/cluster/own_calls.h"
#include "node/cluster/peer_server.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"
#include "tests/support/network.h"

namespace vdisk::test {
namespace {

// Returns the arguments that enroll the node, with or without TLS, and at `address` if one is
// given.
Words enrolling(Cluster& cluster, size_t node, bool uses_tls, const std::string& address = "") {
  Words words = Words{"cluster", node == 0 ? "init" : "join"} + cluster.enrollment(node);
  if (!address.empty()) *std::next(std::ranges::find(words, "--address")) = address;
  if (uses_tls) return words;
  const auto certs = std::ranges::find(words, "--certs");
  words.erase(certs, certs + 2);
  return words + Words{"--insecure"};
}

void await_told(Cluster& cluster, size_t node, const std::string& part) {
  wait_until("status says: " + part,
             [&] { return contains(cluster.status(node)["problems"].dump(), part); });
}

void await_log(Process& server, const std::string& part) {
  wait_until("the log says: " + part, [&] { return contains(server.err(), part); });
}

// Machines 192.0.2.1 and on, named "hostK", each with an /etc/hosts of its own.
struct NamedHosts {
  explicit NamedHosts(size_t count) {
    for (size_t host = 0; host < count; ++host) {
      cluster.prepare();
      set_hosts(host, usual_hosts(host, count));
      Words& prefix = cluster[host].prefix;
      prefix = prefix + Words{"unshare",
                              "--mount",
                              "sh",
                              "-c",
                              R"(mount --bind "$0" /etc/hosts && exec "$@")",
                              cluster[host].path("hosts")};
    }
  }

  // Returns an /etc/hosts as Debian's installer leaves it, with the other machines added.
  static std::string usual_hosts(size_t own, size_t count) {
    std::string text = fmt::format("127.0.0.1 localhost\n127.0.1.1 host{}\n", own);
    for (size_t host = 0; host < count; ++host)
      text += host == own ? "" : fmt::format("192.0.2.{} host{}\n", host + 1, host);
    return text;
  }
  void set_hosts(size_t host, const std::string& text) {
    run_ok({"tee", cluster[host].path("hosts")}, text);
  }
  void enroll(size_t host, bool uses_tls) {
    cluster[host].ok(enrolling(cluster, host, uses_tls, fmt::format("host{}:7000", host)));
  }

  Network network;
  Cluster cluster{0, network.cluster_options()};
};

TEST_CASE("addresses: host names that mean loopback at home work, and swapped ones are named") {
  if (!runs_in_own_network()) return;
  NamedHosts hosts(3);
  Cluster& cluster = hosts.cluster;
  for (size_t host = 0; host < 3; ++host) {
    hosts.enroll(host, true);
    cluster.start(host);
  }
  cluster.settle();
  const std::string data = Random(1).bytes(kMiB);
  cluster[1].ok({"import", "-", "d", "--format", "raw"}, data);
  cluster.await_safe(0);

  // Node 0's open connections still work after this change, but it could make no new ones.
  hosts.set_hosts(0, "127.0.1.1 host0\n192.0.2.3 host1\n192.0.2.2 host2\n");
  await_told(cluster, 0, "its address host1:7000 now belongs to node 'n2'");
  hosts.set_hosts(0, "127.0.1.1 host0\n192.0.2.2 host1\n");
  await_told(cluster, 0, "node 'n2' cannot be reached: cannot find host 'host2'");
  hosts.set_hosts(0, NamedHosts::usual_hosts(0, 3));
  cluster.await_health(0, "ok");
  CHECK((cluster[2].content("d") == data));
}

TEST_CASE("addresses: a cluster that cannot form is refused, or says why in its log and status") {
  if (!runs_in_own_network()) return;
  NamedHosts hosts(2);
  Cluster& cluster = hosts.cluster;
  const auto refuses = [&](size_t node, const std::string& address, int code, const char* part) {
    cluster[node].refuses(enrolling(cluster, node, false, address), code, part);
    CHECK(!std::filesystem::exists(cluster[node].store));
  };
  refuses(0, "nowhere:7000", 1, "cannot find host 'nowhere'");
  refuses(0, "192.0.2.2:7000", 1, "give an address of this machine");
  refuses(0, "0:7000", 2, "other nodes can reach");
  hosts.enroll(0, false);
  Process& first = cluster[0].serve();
  wait_until("it is present",
             [&] { return contains(cluster.etcdctl({"lease", "list"}), "found 1"); });
  // Until the cluster has a node on the network, nothing there can reach it.
  const auto no_wait = [] { return Status(); };
  CHECK(!Socket::dial("192.0.2.1:7000", {}, no_wait));

  refuses(1, "127.0.0.1:7000", 1, "is loopback, which node 'n0' at host0:7000 cannot reach");
  hosts.set_hosts(1, "127.0.1.1 host1\n");
  refuses(1, "host1:7000", 1, "cannot find host 'host0'");
  hosts.set_hosts(1, "127.0.1.1 host1 host0\n");
  refuses(1, "host1:7000", 1, "here its address host0:7000 means loopback");

  hosts.set_hosts(1, NamedHosts::usual_hosts(1, 2));
  hosts.set_hosts(0, "127.0.1.1 host0 host1\n");
  hosts.enroll(1, false);
  Process& second = cluster[1].serve();
  await_told(cluster, 0, "its address host1:7000 now belongs to node 'n0'");
  await_log(first, "its address host1:7000 now belongs to node 'n0'");
  await_log(second, "node 'n0' cannot be reached");
  hosts.set_hosts(0, NamedHosts::usual_hosts(0, 2));
  cluster.await_health(1, "ok");
}

TEST_CASE("addresses: a port in use is refused by init and by serve") {
  Cluster cluster(0);
  Sandbox& node = cluster[cluster.prepare()];
  Address address = must(resolve(cluster.address(0))).front();
  {
    const UniqueFd taken = must(listen_tcp(address));
    node.refuses(enrolling(cluster, 0, true), 1, "choose another port");
  }
  node.ok(enrolling(cluster, 0, true));
  const UniqueFd taken = must(listen_tcp(address));
  const Outcome outcome = node.vdisk({"serve"});
  CHECK(outcome.code == 1);
  CHECK(contains(outcome.err, "Address already in use"));
}

TEST_CASE("addresses: another cluster's node at a member's address is named, and gets nothing") {
  const bool uses_tls = GENERATE(false, true);
  Cluster cluster(0);
  for (size_t node = 0; node < 3; ++node) {
    cluster[cluster.prepare()].ok(enrolling(cluster, node, uses_tls));
    cluster.start(node);
  }
  cluster.settle();
  cluster.stop(2, SIGTERM);
  Cluster other(0);
  other[other.prepare()].ok(enrolling(other, 0, uses_tls, cluster.address(2)));
  other.start(0);

  await_told(cluster, 0,
             "its address " + cluster.address(2) + " now belongs to " +
                 (uses_tls ? "another cluster or" : "a node of another cluster"));
  cluster[0].ok({"import", "-", "d", "--format", "raw"}, Random(1).bytes(kMiB));
  CHECK(cluster.status(0)["data"]["degraded_groups"] == 1);
  CHECK(std::filesystem::is_empty(other[0].store + "/drive/groups"));
  cluster.stop(1);
  cluster.await_health(0, "failed");
}

// Opens a connection that sends `bytes`, and then nothing.
UniqueFd stray_connection(const Address& address, std::string_view bytes) {
  UniqueFd fd(::socket(address.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  REQUIRE(::connect(fd.get(), reinterpret_cast<const sockaddr*>(&address.storage),
                    address.length) == 0);
  ::send(fd.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  return fd;
}

size_t count_open(const std::vector<UniqueFd>& connections) {
  return std::ranges::count_if(connections, [](const UniqueFd& fd) {
    pollfd polled{fd.get(), POLLRDHUP, 0};
    return ::poll(&polled, 1, 0) == 0;
  });
}

TEST_CASE("addresses: stray connections are bounded and let go, and disturb nobody") {
  Cluster cluster(0);
  for (size_t node = 0; node < 2; ++node) {
    cluster[cluster.prepare()].ok(enrolling(cluster, node, false));
    cluster.start(node);
  }
  cluster.settle();
  cluster[1].ok({"create", "d", "1M"});
  const Nbd guest(cluster[1].uri("d"));

  // Half a greeting; half of HTTP/2's; and all of that, with its settings, but never a call.
  const std::string http2("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0", 33);
  const Address address = must(resolve(cluster.address(0))).front();
  std::vector<UniqueFd> strays;
  for (int round = 0; round < 200; ++round) {
    for (const std::string& bytes : {std::string("V1"), http2.substr(0, 5), http2})
      strays.push_back(stray_connection(address, bytes));
    if (round % 20 == 0) guest.write(0, std::to_string(1000 + round));
  }
  size_t open = 0;
  wait_until("some are let go", [&] {
    open = count_open(strays);
    return open <= node::PeerServer::kMostUngreeted + PendingConnections::kMost;
  });
  CHECK(open > 0);  // Shows that the others were pushed out, and did not merely time out.
  strays.push_back(stray_connection(address, ""));
  cluster[1].ok({"snapshot", "d@s"});
  wait_until("all are let go", [&] { return count_open(strays) == 0; });
  CHECK(guest.read(0, 4) == "1180");
  cluster.await_health(0, "ok");
}

// While it lives, this process can start no thread, since none gets a stack.
class NoThreads {
 public:
  NoThreads() {
    ::pthread_getattr_default_np(&usual_);
    pthread_attr_t huge;
    ::pthread_attr_init(&huge);
    ::pthread_attr_setstacksize(&huge, size_t{1} << 60);
    ::pthread_setattr_default_np(&huge);
    ::pthread_attr_destroy(&huge);
  }
  NoThreads(const NoThreads&) = delete;
  ~NoThreads() {
    ::pthread_setattr_default_np(&usual_);
    ::pthread_attr_destroy(&usual_);
  }

 private:
  pthread_attr_t usual_{};
};

TEST_CASE("addresses: a node with no thread to spare turns a caller away, and then goes on") {
  const Identity authority = must(make_authority());
  const Identity identity = must(make_node_identity(authority, "n"));
  const Tls tls = GENERATE(false, true)
                      ? Tls{authority.certificate, identity.certificate, identity.key}
                      : Tls();
  const node::LocalPeer self{{1}, {2}, must(TlsContext::make(tls))};
  const RpcHandlers handlers;
  std::atomic<int> logged = 0;
  node::PeerServer server(self, 3, handlers, [&](std::string_view) { ++logged; });
  PeerState peer{
      .id = self.node, .name = "n", .zone = "", .incarnation = 3, .address = free_address()};
  const auto port =
      must(Port::open(peer.address, [&](char, UniqueFd fd) { server.adopt(std::move(fd)); }));
  const auto dial = [&] { return node::dial_peer(self, peer, {}, [] { return Status(); }); };
  {
    const NoThreads shortage;
    // The reset of the connection may overtake the message.
    wait_until("the caller is told why", [&] {
      const auto refused = dial();
      REQUIRE(refused.is(Code::kExhausted));
      return contains(refused.error().message, "thread");
    });
    node::OwnCalls own(self.node, handlers);
    CHECK(own.start({1, "", "", true}, std::chrono::minutes(1))->finish().is(Code::kUnsupported));
  }
  must(dial());
  CHECK(logged == 1);
  ++peer.incarnation;
  CHECK(dial().is(Code::kDenied));
}

}  // namespace
}  // namespace vdisk::test
