// A load that checks the replicated metastore of a real cluster while a test injects faults.
// Clients increment counters in shared keys by CAS, and now and then delete a key and create it
// again. Each key holds one counter for each client, so a change that is lost or applied twice
// shows at the next read.
#pragma once

#include <list>

#include "tests/support/background.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"

namespace vdisk::test {

class CasCounterLoad {
 public:
  static constexpr size_t kClients = 4;
  static constexpr size_t kKeys = 24;

  // Creates the keys, and starts a thread for each client.
  explicit CasCounterLoad(Cluster& cluster);
  ~CasCounterLoad() { is_abandoned_ = true; }

  // Waits until every key has been incremented again. Throws if a client has found a violation.
  void await_progress();
  // Stops the clients, and checks that each key holds exactly the increments that succeeded.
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
