// Tests a cluster of real processes with every kind of failure, under a VerifiedLoad. Each kind
// comes once. If VDISK_SOAK_SECONDS is set, random failures then follow for that long.
#include <fcntl.h>
#include <sys/mount.h>

#include <filesystem>
#include <iostream>
#include <nlohmann/json.hpp>

#include "tests/support/check.h"
#include "tests/support/network.h"
#include "tests/support/verified_load.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;
using std::chrono::steady_clock;

class Soak {
 public:
  Soak(size_t nodes, uint64_t seed)
      : random_(seed), cluster_(nodes, options()), load_(cluster_, seed) {
    for (size_t node = 0; node < nodes; ++node) members_.push_back(node);
    load_.await_progress();
  }

  void run(bool with_all_kinds) {
    using Fault = std::pair<const char*, void (Soak::*)(size_t)>;
    const std::vector<Fault> faults{
        {"kill", &Soak::kill},        {"pause", &Soak::pause},     {"partition", &Soak::partition},
        {"wipe", &Soak::wipe},        {"full drive", &Soak::fill}, {"add and remove", &Soak::swap},
        {"kill all", &Soak::kill_all}};
    const char* const seconds = std::getenv("VDISK_SOAK_SECONDS");  // NOLINT(concurrency-mt-unsafe)
    const auto end =
        steady_clock::now() + std::chrono::seconds(seconds != nullptr ? std::stoul(seconds) : 0);
    std::map<std::string, int> counts;
    const auto inject = [&](const Fault& fault, size_t node) {
      CAPTURE(fault.first, node, ++counts[fault.first]);
      if (seconds != nullptr)
        std::cerr << fault.first << " " << node << "; " << load_.acknowledged() << " writes\n";
      (this->*fault.second)(node);
      recover();
    };
    if (with_all_kinds) {
      for (const size_t node : std::vector(members_)) inject(faults[0], node);
    }
    for (size_t i = 1; i < faults.size(); i += with_all_kinds ? 1 : 2)
      inject(faults[i], random_.pick(members_));
    while (steady_clock::now() < end) inject(random_.pick(faults), random_.pick(members_));
    load_.await_each_command();
    load_.finish();
    CHECK(cluster_.status(members_.front())["cluster"]["nodes"].size() == members_.size());
    for (const auto& [name, count] : counts) std::cerr << count << " " << name << ", ";
    std::cerr << load_.summary() << "\n";
  }

 private:
  Cluster::Options options() {
    Cluster::Options made = network_.cluster_options();
    made.serving = {"--patience", "6", "--absence", "4"};
    made.drive_size = "512m";
    return made;
  }

  size_t other_than(size_t node) const { return members_[members_[0] == node ? 1 : 0]; }

  void use_all_but(size_t node) {
    std::vector<size_t> rest = members_;
    std::erase(rest, node);
    load_.use(rest);
  }

  void go_on() {
    load_.await_progress();
    // Sometimes for long enough that the node is given up on.
    if (random_.percent(30)) load_.await_commands();
  }

  void recover() {
    load_.use(members_);
    load_.await_progress();
    cluster_.settle();
    cluster_.await_safe(members_.front());
  }

  void kill(size_t node) {
    use_all_but(node);
    cluster_.stop(node);
    go_on();
    cluster_.start(node);
  }

  // Stops the node with SIGSTOP for some seconds. Clients that are connected to it wait.
  void pause(size_t node) {
    use_all_but(node);
    cluster_.signal(node, SIGSTOP);
    const auto until = steady_clock::now() + std::chrono::milliseconds(random_.between(1500, 7000));
    wait_until("the pause is over", [&] { return steady_clock::now() > until; });
    cluster_.signal(node, SIGCONT);
  }

  void partition(size_t node) {
    use_all_but(node);
    network_.isolate(node);
    go_on();
    network_.heal();
  }

  void wipe(size_t node) {
    use_all_but(node);
    cluster_.stop(node);
    go_on();
    load_.await_commands();
    for (const auto& entry : fs::directory_iterator(cluster_[node].store))
      fs::remove_all(entry.path());
    const Words join = Words{"cluster", "join", "--replace"} + cluster_.enrollment(node);
    wait_until("it is replaced", [&] { return cluster_[node].vdisk(join).code == 0; });
    cluster_.start(node);
  }

  void fill(size_t node) {
    const std::string ballast = cluster_[node].store + "/ballast";
    const UniqueFd fd(::open(ballast.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
    off_t size = 0;
    for (off_t step = 64 * kMiB; step >= 4096; step /= 2) {
      while (::fallocate(fd.get(), 0, size, step) == 0) size += step;
    }
    for (int round = 0; round < 10; ++round) load_.await_progress();
    load_.await_commands();
    fs::remove(ballast);
  }

  void swap(size_t node) {
    members_.push_back(cluster_.add());
    use_all_but(node);
    wait_until("it is removed", [&] {
      return cluster_[other_than(node)].vdisk({"node", "remove", Cluster::name(node)}).code == 0;
    });
    std::erase(members_, node);
    cluster_.stop(node, SIGTERM);
    network_.remove(node);
    ::umount2(cluster_[node].store.c_str(), MNT_DETACH);
  }

  void kill_all(size_t /*node*/) {
    for (const size_t node : members_) cluster_.signal(node, SIGKILL);
    for (const size_t node : members_) cluster_.start(node);
  }

  Random random_;
  Network network_;
  Cluster cluster_;
  VerifiedLoad load_;
  std::vector<size_t> members_;
};

TEST_CASE("cluster soak: three nodes lose nothing acknowledged") {
  if (runs_in_own_network()) Soak(3, seeds(1).front()).run(true);
}

TEST_CASE("cluster soak: five nodes lose nothing acknowledged") {
  if (runs_in_own_network()) Soak(5, seeds(1).front()).run(false);
}

}  // namespace
}  // namespace vdisk::test
