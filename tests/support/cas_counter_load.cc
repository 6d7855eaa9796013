#include "tests/support/cas_counter_load.h"

#include <bit>
#include <chrono>
#include <thread>

#include "tests/support/check.h"

namespace vdisk::test {
namespace {

using metastore::Entry;
using metastore::Mutation;

std::string name_of(size_t key) { return fmt::format("~count/{}", key); }

template <typename Counts>
std::string bytes_of(const Counts& counts) {
  return {reinterpret_cast<const char*>(counts.data()), sizeof counts};
}

}  // namespace

CasCounterLoad::CasCounterLoad(Cluster& cluster) {
  for (size_t number = 0; number < kClients; ++number) {
    clients_.push_back({number, cluster.non_member(), Random(number)});
  }
  for (size_t key = 0; key < kKeys; ++key) {
    must(clients_.front().store->apply(Mutation::create(name_of(key), bytes_of(Counts()))));
  }
  for (Client& client : clients_)
    threads_.emplace_back([this, &client](uint64_t) { step(client); });
}

std::optional<Entry> CasCounterLoad::read(Client& client, size_t key) {
  while (true) {
    ensure(!is_abandoned_, "the test has ended");
    auto entry = client.store->read(name_of(key));
    if (!entry.is(Code::kUnavailable)) return must(std::move(entry));
  }
}

void CasCounterLoad::step(Client& client) {
  std::this_thread::sleep_for(std::chrono::milliseconds(2));  // Leaves the nodes some of the CPU.
  const size_t key = client.random.between(0, kKeys - 1);
  const std::optional<Entry> entry = read(client, key);
  const bool is_deleter = key % kClients == client.number;
  ensure(entry || !is_deleter, "a key has vanished");
  if (!entry) return;

  Counts& seen = client.seen[key];
  auto counts = load<Counts>(entry->value.data());
  ensure(counts[client.number] == seen[client.number], "a client's own count is wrong");
  for (size_t i = 0; i < kClients; ++i) ensure(counts[i] >= seen[i], "a count has gone back");
  seen = counts;
  if (is_deleter && client.random.percent(20)) {
    remake(client, key, *entry);
    return;
  }

  ++counts[client.number];
  const auto applied =
      client.store->apply(Mutation::cas(entry->key, entry->version, bytes_of(counts)));
  bool has_counted = applied.has_value();
  if (applied.is(Code::kUnknownOutcome)) {
    std::optional<Entry> after;
    while (!(after = read(client, key))) ensure(!is_deleter, "a key has vanished");
    has_counted = load<Counts>(after->value.data())[client.number] == counts[client.number];
  }
  if (!has_counted) return;
  seen = counts;
  ++increments_[key];
}

void CasCounterLoad::remake(Client& client, size_t key, const Entry& entry) {
  const auto removed = client.store->apply(Mutation::remove(entry.key, entry.version));
  std::optional<Entry> now = read(client, key);
  if (!removed.is(Code::kUnknownOutcome))
    ensure(removed.has_value() == !now, "a delete was misreported");
  if (now) return;
  for (; !now; now = read(client, key)) {
    ensure(!client.store->apply(Mutation::create(entry.key, entry.value)).is(Code::kConflict),
           "a deleted key has come back");
  }
  ensure(now->version.epoch > entry.version.epoch, "a key made again has no later epoch");
  ++deletes_;
}

void CasCounterLoad::await_progress() {
  for (const std::atomic<uint64_t>& count : increments_) {
    // One increment may have been under way already, so wait for a second.
    const uint64_t goal = count + 2;
    wait_until("a key is counted in", [&] {
      for (Repeater& thread : threads_) thread.wait_for_more(0);
      return count >= goal;
    });
  }
}

void CasCounterLoad::finish() {
  await_progress();
  for (Repeater& thread : threads_) thread.stop();
  for (size_t key = 0; key < kKeys; ++key) {
    const auto counts = load<Counts>(present(read(clients_.front(), key)).value.data());
    uint64_t total = 0;
    for (const Client& client : clients_) {
      CHECK(counts[client.number] == client.seen[key][client.number]);
      total += counts[client.number];
    }
    CHECK(total == increments_[key]);
  }
  CHECK(deletes_ > 0);
}

}  // namespace vdisk::test
