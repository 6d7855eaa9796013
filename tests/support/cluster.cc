#include "tests/support/cluster.h"

#include <fmt/format.h>
#include <netinet/in.h>

#include <sys/mount.h>
#include <atomic>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <sstream>
#include <thread>

#include "node/cluster/secrets.h"
#include "tests/support/check.h"

namespace vdisk::test {

// Each test process has a loopback address of its own, so those that run together cannot collide.
std::string free_address() {
  static std::atomic<uint16_t> last_port = 20000;
  const auto pid = static_cast<uint32_t>(::getpid());
  return fmt::format("127.{}.{}.{}:{}", 64 + (pid >> 16), (pid >> 8) & 255, pid & 255, ++last_port);
}

Cluster::Cluster(size_t nodes, Options options) : options_(std::move(options)) {
  for (size_t i = 0; i < options_.etcd_members; ++i) {
    etcd_peers_.push_back("http://" + options_.etcd_site.address());
    etcd_endpoints_.push_back(options_.etcd_site.address());
  }
  start_etcd();
  for (size_t i = 0; i < nodes; ++i) add();
  settle();
}

Cluster::~Cluster() {
  for (size_t node = 0; node < size(); ++node) {
    if (is_running(node) && std::uncaught_exceptions() > 0) {
      const std::string log = nodes_[node].server->err();
      WARN(name(node) << " said:\n" << log.substr(log.size() - std::min<size_t>(log.size(), 3000)));
    }
    if (!options_.drive_size.empty()) ::umount2(nodes_[node].sandbox.store.c_str(), MNT_DETACH);
  }
}

void Cluster::start_etcd() {
  Words members;
  for (const std::string& peer : etcd_peers_)
    members.push_back(fmt::format("e{}={}", members.size(), peer));
  Words guard;
  if (options_.guard_etcd) {
    const std::string host = etcd_endpoints_[0].substr(0, etcd_endpoints_[0].rfind(':'));
    run_ok({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-subj", "/O=etcd", "-addext", "subjectAltName=IP:" + host, "-keyout",
            folder_.path("etcd.key"), "-out", folder_.path("etcd.pem")});
    guard = {"--cert-file",        folder_.path("etcd.pem"),
             "--key-file",         folder_.path("etcd.key"),
             "--trusted-ca-file",  folder_.path("etcd.pem"),
             "--client-cert-auth", "--enable-grpc-gateway=false"};
  }
  for (size_t i = 0; i < members.size(); ++i) {
    const std::string url = (options_.guard_etcd ? "https://" : "http://") + etcd_endpoints_[i];
    etcd_.push_back(std::make_unique<Process>(
        options_.etcd_site.prefix +
        Words{"etcd", "--name", fmt::format("e{}", i), "--data-dir",
              folder_.path(fmt::format("etcd/{}", i)), "--logger", "zap", "--log-level", "error",
              "--initial-cluster", fmt::format("{}", fmt::join(members, ",")), "--listen-peer-urls",
              etcd_peers_[i], "--initial-advertise-peer-urls", etcd_peers_[i],
              "--listen-client-urls", url, "--advertise-client-urls", url} +
        guard));
  }
  const auto client = etcd_client(std::chrono::seconds(1));
  wait_until("etcd answers", [&] {
    if (!etcd().running()) throw std::runtime_error("etcd ended: " + etcd().err());
    const auto found = client->get("any", "");
    return found || found.is(Code::kDenied);
  });
  if (!options_.guard_etcd) return;
  spit(folder_.path("password"), "open sesame\n");
  etcdctl({"user", "add", "root:unused"});
  etcdctl({"user", "add", "vdisk:open sesame"});
  etcdctl({"role", "add", "vdisk"});
  etcdctl({"role", "grant-permission", "--prefix", "vdisk", "readwrite", "/vdisk/"});
  etcdctl({"user", "grant-role", "vdisk", "vdisk"});
  etcdctl({"auth", "enable"});
}

std::unique_ptr<metastore::Etcd> Cluster::etcd_client(std::chrono::seconds timeout) {
  metastore::EtcdAccess probe{etcd_endpoints_, {}, "", ""};
  if (options_.guard_etcd) {
    probe.tls = {slurp(folder_.path("etcd.pem")), slurp(folder_.path("etcd.pem")),
                 slurp(folder_.path("etcd.key"))};
  }
  return metastore::Etcd::connect(probe, timeout);
}

void Cluster::wipe_etcd() {
  etcd_.clear();
  std::filesystem::remove_all(folder_.path("etcd"));
  start_etcd();
}

std::string Cluster::etcdctl(const Words& arguments) {
  Words command{
      "env", "-i", "ETCDCTL_API=3", "/usr/bin/etcdctl", "--endpoints", etcd_endpoints_.front()};
  if (options_.guard_etcd) {
    command =
        command + Words{"--cacert", folder_.path("etcd.pem"), "--cert", folder_.path("etcd.pem"),
                        "--key",    folder_.path("etcd.key")};
  }
  return run_ok(command + arguments);
}

size_t Cluster::revoke_leases() {
  const auto client = metastore::Etcd::connect(access().etcd, std::chrono::seconds(5));
  std::istringstream leases(etcdctl({"lease", "list"}));
  size_t revoked = 0;
  for (std::string word; leases >> word;) {
    if (word.size() == 16 && client->revoke(std::stoll(word, nullptr, 16))) ++revoked;
  }
  return revoked;
}

size_t Cluster::prepare() {
  const size_t index = nodes_.size();
  Node& node = nodes_.emplace_back();
  node.site = options_.site(index);
  node.address = node.site.address();
  node.sandbox.prefix = node.site.prefix;
  if (!options_.drive_size.empty()) {
    std::filesystem::create_directory(node.sandbox.store);
    VDISK_CHECK(::mount("drive", node.sandbox.store.c_str(), "tmpfs", 0,
                        ("size=" + options_.drive_size).c_str()) == 0);
  }
  folder_.ok({"cluster", "certs", folder_.path("certs"), name(index)});
  return index;
}

Words Cluster::enrollment(size_t node) {
  Words words{
      "--name",  name(node),  "--address", address(node),
      "--certs", certs(node), "--etcd",    fmt::format("{}", fmt::join(etcd_endpoints_, ","))};
  if (!options_.guard_etcd) return words;
  return words + Words{"--etcd-ca",
                       folder_.path("etcd.pem"),
                       "--etcd-cert",
                       folder_.path("etcd.pem"),
                       "--etcd-key",
                       folder_.path("etcd.key"),
                       "--etcd-user",
                       "vdisk",
                       "--etcd-password-file",
                       folder_.path("password")};
}

size_t Cluster::add(const Words& options) {
  const size_t node = prepare();
  (*this)[node].ok(Words{"cluster", node == 0 ? "init" : "join"} + enrollment(node) + options);
  start(node);
  return node;
}

void Cluster::start(size_t node) {
  nodes_.at(node).server = &(*this)[node].serve(options_.serving);
}

void Cluster::stop(size_t node, int signal) {
  nodes_.at(node).server = nullptr;
  (*this)[node].stop_server(signal);
}

void Cluster::signal(size_t node, int number) {
  const Process& server = *nodes_.at(node).server;
  if (number == SIGSTOP) return server.pause();
  ::kill(server.pid(), number);
}

nlohmann::json Cluster::status(size_t node) {
  return nlohmann::json::parse((*this)[node].ok({"status", "--json"}));
}

void Cluster::settle() {
  for (size_t node = 0; node < size(); ++node) {
    if (!is_running(node)) continue;
    wait_until("the cluster settles", [&] {
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
      const nlohmann::json seen = status(node)["cluster"];
      const auto is_self = [](const nlohmann::json& member) { return member["self"] == true; };
      const auto is_level = [](const nlohmann::json& member) {
        return member["holds"] == 0 || (member["up"] == true && member["changes_behind"] == 0 &&
                                        member["ranges_behind"] == 0);
      };
      return std::ranges::none_of(seen["nodes"], is_self) ||
             (seen["leader_only_ranges"] == seen["ranges"] && seen["moving_ranges"] == 0 &&
              seen["away_ranges"] == 0 && std::ranges::all_of(seen["nodes"], is_level));
    });
  }
}

void Cluster::await_safe(size_t asked) {
  wait_until("all data has its copies", [&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    const nlohmann::json data = status(asked)["data"];
    return !data.is_null() && data["degraded_groups"] == 0 && data["repair_bytes"] == 0;
  });
}

void Cluster::await_health(size_t node, const std::string& health) {
  wait_until("a node's health is " + health, [&] { return status(node)["health"] == health; });
}

uint64_t Cluster::counter(const std::string& counted) {
  uint64_t sum = 0;
  for (size_t node = 0; node < size(); ++node) {
    if (is_running(node)) sum += status(node)["cluster"]["counters"].at(counted).get<uint64_t>();
  }
  return sum;
}

metastore::ClusterAccess Cluster::access() {
  const auto files = make_posix_file_system();
  const std::string& store = nodes_.back().sandbox.store;
  return must(node::read_access(*files, store,
                                present(must(node::read_store_label(*files, store)).cluster)));
}

std::unique_ptr<metastore::ReplicatedStore> Cluster::non_member() {
  return must(metastore::ReplicatedStore::open_as_non_member(access()));
}

}  // namespace vdisk::test
