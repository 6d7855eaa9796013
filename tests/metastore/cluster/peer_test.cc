// What a cluster's node accepts from the network, and what it keeps in its RocksDB.
#include <nlohmann/json.hpp>

#include "base/net/port.h"
#include "base/net/socket.h"
#include "metastore/cluster/replica_db.h"
#include "metastore/cluster/transport.h"
#include "metastore/frsm/wire.h"
#include "node/cluster/peer_wire.h"
#include "node/cluster/secrets.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/models/random.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;
namespace frsm = metastore::frsm;
using metastore::Mutation;

TEST_CASE("peers: strangers, and malformed or oversized messages, are refused") {
  Cluster cluster(1);
  const frsm::Layout layout = cluster.non_member()->layout();
  const frsm::Frame hello{{{5}, {1}}, {layout.members[0].id, {}}, 1, {}, {}, {}};
  const std::string sound = frsm::encode_frame(layout.cluster, hello);
  uint64_t incarnation = 1;
  // Sends the packet, and returns why the node hung up, or "" if it answered.
  const auto refusal = [&](const Tls& tls, const std::string& packet) -> std::string {
    struct Listening final : Hub::Events {
      Status on_packet(StreamId, std::string_view) override { return outcome = "", Status(); }
      void on_end(StreamId, const Error& cause) override { outcome = "ended: " + cause.message; }
      std::optional<std::string> outcome;
    } listening;
    const auto hub = Hub::make(metastore::kMetadataMethod, tls, listening);
    const StreamId stream = hub->dial(cluster.address(0));
    bool is_sent = false;
    wait_until("the node answers or hangs up", [&] {
      hub->poll(10ms);
      if (hub->is_ready(stream) && !std::exchange(is_sent, true)) hub->send(stream, packet);
      return listening.outcome.has_value();
    });
    return *listening.outcome;
  };
  const auto fresh_hello = [&] {
    frsm::Frame frame = hello;
    frame.from.incarnation = {++incarnation};
    return frsm::encode_frame(layout.cluster, frame);
  };
  const Tls own = cluster.access().tls;
  CHECK(refusal(own, fresh_hello()).empty());

  const Identity other = must(make_node_identity(must(make_authority()), "other"));
  CHECK(!refusal({}, fresh_hello()).empty());

  CHECK(!refusal({own.authority, other.certificate, other.key}, fresh_hello()).empty());

  frsm::Frame misdirected = hello;
  misdirected.to.node = {6};
  CHECK(contains(refusal(own, frsm::encode_frame({9}, hello)), "is for cluster 0000000000000009"));
  CHECK(contains(refusal(own, frsm::encode_frame(layout.cluster, misdirected)), "belongs to node"));
  CHECK(contains(refusal(own, sound.substr(1)), "malformed"));
  CHECK(contains(refusal(own, Random(1).bytes(kMiB)), "malformed"));
  CHECK(!refusal(own, std::string(5 * kMiB, 'x')).empty());
  CHECK(refusal(own, fresh_hello()).empty());
  cluster[0].ok({"create", "d", "1M"});
}

TEST_CASE("peers: the same holds for connections that carry data") {
  Cluster cluster(1);
  const frsm::Layout layout = cluster.non_member()->layout();
  const Socket::WaitCheck patient = [] { return Status(); };
  // The code of the last answer, or kIo if the node hangs up.
  const auto outcome = [&](const Tls& tls, const node::peer_wire::Hello& hello,
                           node::peer_wire::Request request, const std::string& head = "") {
    auto socket = Socket::dial(cluster.address(0), must(TlsContext::make(tls)), patient);
    node::peer_wire::Reply reply;
    const auto exchange = [&](std::string_view first, std::string_view second) {
      if (!socket || !socket->send(first, second, patient) ||
          !socket->receive(node::peer_wire::buffer_of(reply), patient))
        return false;
      std::string answer(reply.size, '\0');
      return reply.code != 0 || socket->receive(answer, patient).has_value();
    };
    const bool answered = exchange(node::peer_wire::bytes_of(hello), "") &&
                          (reply.code != 0 || exchange(node::peer_wire::bytes_of(request), head));
    return answered ? static_cast<Code>(reply.code) : Code::kIo;
  };
  const Tls own = cluster.access().tls;
  const Identity other = must(make_node_identity(must(make_authority()), "other"));
  const node::peer_wire::Hello hello{1, layout.cluster.value, 5, layout.members[0].id.value};
  const node::peer_wire::Request report{1, 0, 0};
  CHECK(outcome(own, hello, report) == Code());
  CHECK(outcome({own.authority, other.certificate, other.key}, hello, report) == Code::kIo);
  CHECK(outcome({}, hello, report) != Code());
  CHECK(outcome(own, {2, hello.cluster, 5, hello.to}, report) == Code::kUnsupported);
  CHECK(outcome(own, {1, 9, 5, hello.to}, report) == Code::kUnavailable);
  CHECK(outcome(own, hello, {1, 0, kTiB}) == Code::kInvalid);
  CHECK(outcome(own, hello, {200, 0, 0}) == Code::kUnsupported);
  Random random(1);
  for (uint32_t verb = 1; verb <= 17; ++verb) {
    CHECK(outcome(own, hello, {verb, 300, 0}, random.bytes(300)) == Code::kInvalid);
  }
  cluster[0].ok({"create", "d", "1M"});
}

TEST_CASE(
    "peers: a scan gives the keys of all ranges in order, and values of any size go through") {
  Cluster cluster(3);
  const auto store = cluster.non_member();
  Random random(1);
  std::map<std::string, std::string> model;
  for (int i = 0; i < 3000; ++i) {
    model[(i % 3 == 0 ? "~\xff" : "~a") + random.bytes(random.between(0, 9))] =
        random.bytes(i % 100);
  }
  for (int i = 0; i < 12; ++i)
    model["~b" + random.bytes(metastore::kMaxKeySize - 2)] = random.bytes(metastore::kMaxValueSize);
  std::vector<Mutation> creations;
  for (const auto& [key, value] : model) creations.push_back(Mutation::create(key, value));
  const auto versions = store->apply_batch(creations);
  std::vector<Mutation> removals;
  for (size_t i = 0; i < creations.size(); i += 5) {
    removals.push_back(Mutation::remove(creations[i].key, must(versions[i])));
    model.erase(creations[i].key);
  }
  for (auto& removed : store->apply_batch(removals)) must(std::move(removed));
  CHECK(store->apply(Mutation::create("~big", std::string(metastore::kMaxValueSize + 1, 'x')))
            .is(Code::kInvalid));
  CHECK(store->apply(Mutation::create("", "")).is(Code::kInvalid));

  const auto check_scans = [&] {
    for (int round = 0; round < 12; ++round) {
      const std::string prefix = round % 3 == 0 ? "~" : round % 3 == 1 ? "~a" : "~\xff";
      const std::string after = round < 3 ? "" : random.pick(model).first;
      const size_t limit = round < 3 ? 5000 : random.between(1, 700);
      std::vector<std::pair<std::string, std::string>> expected;
      for (auto at = model.upper_bound(after); at != model.end() && expected.size() < limit; ++at) {
        if (at->first.starts_with(prefix)) expected.emplace_back(*at);
      }
      const auto same = [](const metastore::Entry& entry, const auto& pair) {
        return entry.key == pair.first && entry.value == pair.second;
      };
      CHECK(std::ranges::equal(must(store->scan(prefix, after, limit)), expected, same));
    }
  };
  check_scans();
  cluster.add();
  cluster.stop(0, SIGTERM);
  check_scans();
}

TEST_CASE("peers: tombstones leave every node's RocksDB") {
  Cluster cluster(0);
  frsm::Tuning tuning;
  tuning.patience = 20s;
  tuning.tombstone_grace = 1s;
  const auto files = make_posix_file_system();
  std::vector<std::unique_ptr<metastore::ReplicatedStore>> stores;
  std::vector<std::unique_ptr<Port>> ports;
  for (size_t node = 0; node < 3; ++node) {
    cluster[cluster.prepare()].ok(Words{"cluster", node == 0 ? "init" : "join"} +
                                  cluster.enrollment(node));
    const NodeId id = must(node::read_store_label(*files, cluster[node].store)).node;
    stores.push_back(must(metastore::ReplicatedStore::open(
        *files, cluster.access(), {id, cluster[node].store + "/meta", {}, false, tuning})));
    ports.push_back(
        must(Port::open(cluster.address(node), [&store = *stores.back()](char, UniqueFd socket) {
          store.adopt(std::move(socket));
        })));
    stores.back()->note_listening();
  }
  wait_until("it settles", [&] {
    const metastore::ClusterView view = stores[2]->view();
    return view.moving + view.away == 0 && view.leader_only == view.ranges;
  });

  for (int i = 0; i < 200; ++i) {
    const std::string key = std::to_string(i);
    const metastore::Version version = must(stores[i % 3]->apply(Mutation::create(key, "v")));
    if (i >= 10) must(stores[0]->apply(Mutation::remove(key, version)));
  }
  wait_until("they are purged", [&] {
    uint64_t purged = 0;
    for (const auto& store : stores) {
      for (const auto& [name, count] : store->view().counters)
        purged += name == "tombstones_purged" ? count : 0;
    }
    return purged >= 190;
  });
  // A Purge has no answer. These writes follow the purges in every range, so a follower that has
  // stored them has also stored the purges.
  std::vector<Mutation> markers;
  for (int i = 0; i < 500; ++i)
    markers.push_back(Mutation::create(fmt::format("marker{}", i), "v"));
  for (auto& made : stores[0]->apply_batch(markers)) must(std::move(made));
  for (const auto& store : stores) {
    wait_until("all is stored", [&] {
      const auto counters = store->view().counters;
      return std::ranges::find(counters, "keys_committed", [](const auto& one) {
               return one.first;
             })->second >= 200 + 2 * 190 + 500;
    });
  }
  ports.clear();
  stores.clear();

  for (size_t node = 0; node < 3; ++node) {
    const auto db = must(metastore::ReplicaDb::open(*files, cluster[node].store + "/meta", {}));
    size_t keys = 0;
    for (frsm::RangeNo range = 0; range < static_cast<frsm::RangeNo>(tuning.ranges); ++range) {
      for (const frsm::Item& item :
           must(db->read(frsm::PageRead{0, range, {"", "m"}, 1000})).items) {
        CHECK(item.state->live);
        ++keys;
      }
    }
    CHECK(keys == 10);
  }
}

TEST_CASE("peers: counters show the round trips of a cluster at rest") {
  Cluster cluster(3);
  const auto store = cluster.non_member();
  const auto rounds = [&] {
    return std::pair(cluster.counter("prepare_rounds"), cluster.counter("accept_rounds"));
  };
  int keys = 0;
  // The nodes' own background work writes a few keys, which can only add to a count.
  wait_until("a hundred creates, changes and reads take 200 accepts and no prepare", [&] {
    const auto [prepares, accepts] = rounds();
    const uint64_t reads = cluster.counter("leader_only_reads");
    for (int i = 0; i < 100; ++i) {
      const std::string key = fmt::format("~{}", keys++);
      must(store->apply(Mutation::cas(key, must(store->apply(Mutation::create(key, "1"))), "2")));
      REQUIRE(present(must(store->read(key))).value == "2");
    }
    return cluster.counter("leader_only_reads") >= reads + 100 &&
           rounds() == std::pair(prepares, accepts + 200);
  });
}

}  // namespace
}  // namespace vdisk::test
