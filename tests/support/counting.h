// Clients that count in shared keys by CAS, and now and then delete a key and make it again. Each
// key holds every client's count, so a change that is lost or made twice shows at the next read.
#pragma once

#include <list>

#include "tests/support/background.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"

namespace vdisk::test {

class Counting {
 public:
  static constexpr size_t kClients = 4;
  static constexpr size_t kKeys = 24;

  explicit Counting(Cluster& cluster);
  ~Counting() { is_abandoned_ = true; }

  // Returns once every key has been changed again.
  void await_progress();
  // Stops, and holds every key against what the clients were told.
  void finish();

 private:
  using Counts = std::array<uint64_t, kClients>;
  struct Client {
    size_t number;
    std::unique_ptr<metastore::Store> store;
    Random random;
    std::array<Counts, kKeys> seen = {};
  };

  std::optional<metastore::Entry> read(Client& client, size_t key);
  void step(Client& client);
  void remake(Client& client, size_t key, const metastore::Entry& entry);

  std::list<Client> clients_;
  std::array<std::atomic<uint64_t>, kKeys> increments_ = {};
  std::atomic<uint64_t> deletes_ = 0;
  std::atomic<bool> is_abandoned_ = false;
  std::list<Repeater> threads_;
};

}  // namespace vdisk::test
