#include "tests/support/network.h"

#include <cstdlib>
#include <filesystem>
#include <thread>

#include "tests/support/check.h"

namespace vdisk::test {
namespace {

constexpr const char* kInside = "VDISK_TEST_HAS_OWN_NETWORK";

// The addresses are from 192.0.2.0/24, which is reserved for documentation.
std::string ip_of(size_t host) { return fmt::format("192.0.2.{}", host + 1); }

Cluster::Site site_at(size_t host, Words prefix) {
  return {std::move(prefix),
          [host, port = 20000]() mutable { return fmt::format("{}:{}", ip_of(host), ++port); }};
}

}  // namespace

bool runs_in_own_network() {
  if (std::getenv(kInside) != nullptr) return true;  // NOLINT(concurrency-mt-unsafe)
  if (!available_or_skip(run({"unshare", "--net", "true"}).code == 0,
                         "the right to make network namespaces"))
    return false;
  std::string name;
  for (const char c : Catch::getResultCapture().getCurrentTestName()) {
    name += c == ',' ? "\\," : std::string(1, c);
  }
  Process inner({"env", std::string(kInside) + "=1", "unshare", "--net", "--mount",
                 std::filesystem::canonical("/proc/self/exe"), name});
  // Poll here, since a soak test takes longer than Process::wait() allows.
  for (size_t shown = 0; inner.running();
       std::this_thread::sleep_for(std::chrono::milliseconds(50))) {
    const std::string news = inner.err().substr(shown);
    shown += std::fwrite(news.data(), 1, news.size(), stderr);
  }
  const Outcome outcome = inner.wait();
  INFO(outcome.out << outcome.err);
  CHECK(contains(outcome.out, "All tests passed"));
  return false;
}

Network::Network() {
  run_ok({"ip", "link", "set", "lo", "up"});
  run_ok({"ip", "link", "add", "switch", "type", "bridge"});
  run_ok({"ip", "address", "add", ip_of(kBridge) + "/24", "dev", "switch"});
  run_ok({"ip", "link", "set", "switch", "address", "02:00:00:00:00:01", "up"});
}

Cluster::Options Network::cluster_options() {
  return {.etcd_site = site_at(kBridge, {}), .site = [this](size_t) { return add_host(); }};
}

Words Network::within(size_t host) const {
  if (host == kBridge) return {};
  return {"nsenter", "--net", "--target", std::to_string(hosts_.at(host)->pid())};
}

Cluster::Site Network::add_host() {
  const size_t host = hosts_.size();
  Process& holder = *hosts_.emplace_back(
      std::make_unique<Process>(Words{"unshare", "--net", "sh", "-c", "echo made; exec cat"}));
  wait_until("a namespace is made", [&] { return !holder.out().empty(); });
  const std::string port = fmt::format("port{}", host);
  run_ok({"ip", "link", "add", port, "type", "veth", "peer", "name", "wire", "netns",
          std::to_string(holder.pid())});
  run_ok({"ip", "link", "set", port, "master", "switch", "up"});
  run_ok(within(host) + Words{"ip", "address", "add", ip_of(host) + "/24", "dev", "wire"});
  run_ok(within(host) + Words{"ip", "link", "set", "wire", "up"});
  run_ok(within(host) + Words{"ip", "link", "set", "lo", "up"});
  return site_at(host, within(host));
}

Words Network::neighbour(const char* verb, size_t from, size_t to) {
  return {"ip", "neighbour", verb, ip_of(to), "dev", from == kBridge ? "switch" : "wire"};
}

void Network::cut(size_t from, size_t to) {
  if (std::ranges::count(cuts_, std::pair(from, to)) > 0) return;
  cuts_.emplace_back(from, to);
  run_ok(within(from) + neighbour("replace", from, to) +
         Words{"lladdr", "02:00:00:00:00:ff", "nud", "permanent"});
}

void Network::cut_apart(size_t one, size_t other) {
  cut(one, other);
  cut(other, one);
}

void Network::isolate(size_t host) {
  cut_apart(host, kBridge);
  for (size_t other = 0; other < hosts_.size(); ++other) {
    if (other != host && hosts_[other]) cut_apart(host, other);
  }
}

void Network::heal() {
  for (const auto& [from, to] : std::exchange(cuts_, {}))
    run_ok(within(from) + neighbour("delete", from, to));
}

}  // namespace vdisk::test
