// The client of scripts/bench-metastore: the same threads and workload for either store.
//   metastore_bench vdisk|etcd STORE KEYS THREADS SECONDS SKEW [ENDPOINT...]
//   metastore_bench failover STORE PID
// STORE is the folder of a node. It supplies the cluster's addresses, and the certificate for both
// vdisk's metastore and etcd.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <csignal>
#include <cstdio>
#include <random>
#include <thread>

#include "base/rpc/grpc_setup.h"
#include "metastore/cluster/replicated_store.h"
#include "node/cluster/secrets.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;
using metastore::Version;
using std::chrono::steady_clock;
using Words = std::vector<std::string>;

constexpr double kReadShare = 0.43;
constexpr size_t kValueBytes = 512;

// The store under test. A version of zero means that the key is absent.
struct Client {
  std::function<Result<Version>(const std::string& key)> read;
  std::function<Result<Version>(const std::string& key, Version expected, const std::string& value)>
      swap;
};

Result<Client> vdisk_client(const metastore::ClusterAccess& access) {
  const std::shared_ptr store = VDISK_TRY(metastore::ReplicatedStore::open_as_non_member(access));
  return Client{[store](const std::string& key) -> Result<Version> {
                  const auto entry = VDISK_TRY(store->read(key));
                  return entry ? entry->version : Version();
                },
                [store](const std::string& key, Version expected, const std::string& value) {
                  return store->apply(
                      {key, expected == Version() ? std::nullopt : std::optional(expected), value});
                }};
}

Client etcd_client(const std::string& endpoint, const Tls& tls) {
  const std::shared_ptr etcd = metastore::Etcd::connect({{endpoint}, tls, "", ""}, 10s);
  return {[etcd](const std::string& key) -> Result<Version> {
            const auto values = VDISK_TRY(etcd->get(key, ""));
            return Version{0, values.empty() ? 0 : static_cast<uint64_t>(values.front().revision)};
          },
          [etcd](const std::string& key, Version expected,
                 const std::string& value) -> Result<Version> {
            const int64_t revision =
                VDISK_TRY(etcd->swap(key, static_cast<int64_t>(expected.timestamp), value));
            return Version{0, static_cast<uint64_t>(revision)};
          }};
}

// The threads share the latest version of each key, as the users of one node's cache would.
class Workload {
 public:
  Workload(size_t keys, double skew) : versions_(keys), value_(kValueBytes, 0) {
    double total = 0;
    for (size_t rank = 1; rank <= keys; ++rank) odds_.push_back(total += std::pow(rank, -skew));
    std::ranges::generate(value_, std::mt19937(1));
  }

  Status load(const Client& client) {
    for (size_t key = next_++; key < versions_.size(); key = next_++) {
      Version version = VDISK_TRY(client.read(name_of(key)));
      if (version == Version()) version = VDISK_TRY(client.swap(name_of(key), {}, value_));
      note(key, version);
    }
    return {};
  }

  Status run(const Client& client, steady_clock::time_point from, steady_clock::time_point until) {
    std::mt19937_64 random(next_++);
    std::uniform_real_distribution<double> chance;
    std::vector<steady_clock::duration> times;
    for (auto start = steady_clock::now(); start < until; start = steady_clock::now()) {
      const size_t key =
          std::ranges::lower_bound(odds_, chance(random) * odds_.back()) - odds_.begin();
      const bool reads = chance(random) < kReadShare;
      auto done =
          reads ? client.read(name_of(key)) : client.swap(name_of(key), note(key, {}), value_);
      if (!done.is(Code::kConflict)) note(key, VDISK_TRY(Result(done)));
      if (start < from) continue;
      ++(!done ? conflicts_ : reads ? reads_ : swaps_);
      if (done) times.push_back(steady_clock::now() - start);
    }
    const std::lock_guard lock(mutex_);
    times_.insert(times_.end(), times.begin(), times.end());
    return {};
  }

  void report(double seconds) {
    std::ranges::sort(times_);
    const auto milliseconds = [&](size_t percentile) {
      return std::chrono::duration<double, std::milli>(times_.at(times_.size() * percentile / 100))
          .count();
    };
    std::printf("%.0f %.0f %.0f %.2f %.2f\n", (reads_ + swaps_) / seconds, swaps_ / seconds,
                conflicts_ / seconds, milliseconds(50), milliseconds(99));
  }

 private:
  static std::string name_of(size_t key) { return fmt::format("~bench/{:07}", key); }

  Version note(size_t key, Version version) {
    const std::lock_guard lock(mutex_);
    return versions_[key] = std::max(versions_[key], version);
  }

  std::vector<double> odds_;
  std::mutex mutex_;
  std::vector<Version> versions_;
  std::vector<steady_clock::duration> times_;
  std::string value_;
  std::atomic<size_t> next_ = 0;
  std::atomic<uint64_t> reads_ = 0;
  std::atomic<uint64_t> swaps_ = 0;
  std::atomic<uint64_t> conflicts_ = 0;
};

Status on_threads(size_t count, const std::function<Status(size_t)>& work) {
  std::vector<Status> outcomes(count);
  {
    std::vector<std::jthread> threads;
    for (size_t i = 0; i < count; ++i) threads.emplace_back([&, i] { outcomes[i] = work(i); });
  }
  for (Status& outcome : outcomes) VDISK_TRY(std::move(outcome));
  return {};
}

// Kills `victim`, and prints how long it takes until a new key has been stored in every range.
Status time_failover(const metastore::ClusterAccess& access, pid_t victim) {
  const auto store = VDISK_TRY(metastore::ReplicatedStore::open_as_non_member(access));
  VDISK_TRY(store->scan("~", "", 1));
  std::vector<metastore::Mutation> creations;
  for (int i = 0; i < 500; ++i) {
    creations.push_back(metastore::Mutation::create(fmt::format("~failover/{}/{}", victim, i), ""));
  }
  const auto start = steady_clock::now();
  ::kill(victim, SIGKILL);
  for (auto& created : store->apply_batch(creations)) VDISK_TRY(std::move(created));
  std::printf("%.2f\n", std::chrono::duration<double>(steady_clock::now() - start).count());
  return {};
}

Status run(const Words& words) {
  const auto files = make_posix_file_system();
  const node::StoreLabel label = VDISK_TRY(node::read_store_label(*files, words.at(1)));
  const auto access = VDISK_TRY(node::read_access(*files, words[1], label.cluster.value()));
  if (words[0] == "failover") return time_failover(access, std::stoi(words.at(2)));

  std::vector<Client> clients;
  if (words[0] == "vdisk") clients.push_back(VDISK_TRY(vdisk_client(access)));
  for (size_t i = 6; i < words.size(); ++i) clients.push_back(etcd_client(words[i], access.tls));
  Workload workload(std::stoul(words.at(2)), std::stod(words.at(5)));
  const size_t threads = std::stoul(words[3]);
  const std::chrono::seconds time(std::stoul(words[4]));
  VDISK_TRY(
      on_threads(128, [&](size_t i) { return workload.load(clients.at(i % clients.size())); }));
  const auto from = steady_clock::now() + 1s;
  VDISK_TRY(on_threads(threads, [&](size_t i) {
    return workload.run(clients[i % clients.size()], from, from + time);
  }));
  workload.report(static_cast<double>(time.count()));
  return {};
}

}  // namespace
}  // namespace vdisk::test

int main(int argc, char** argv) {
  vdisk::prepare_grpc();
  try {
    const vdisk::Status status = vdisk::test::run({argv + 1, argv + argc});
    if (status) return 0;
    std::fprintf(stderr, "%s\n", status.error().message.c_str());
  } catch (const std::exception& error) {
    std::fprintf(stderr, "wrong call (%s); see scripts/bench-metastore\n", error.what());
  }
  return 1;
}
